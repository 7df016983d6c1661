# conda env create -f environment.yml
# conda activate fmlib
name: fmlib
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.11,<3.15  # h5py has no wheel for 3.15
  - pytorch-cpu>=2.4  # on Linux, PyPI's torch brings several GB of CUDA
  - pip
  - pip:
      - anywidget>=0.9
      - edfio>=0.4.10
      - filelock>=3.15
      - h5py>=3.11
      - ipykernel>=6.29
      - isal>=1.7
      - jinja2>=3.1
      - joblib>=1.4
      - jupyterlab>=4.2
      - loky>=3.5
      - markdown-it-py>=3
      - nbformat>=5.10
      - numpy>=2.0
      - openpyxl>=3.1
      - pandas>=3.0
      - papermill>=2.6
      - pingouin>=0.6
      - platformdirs>=4
      - plotly>=6.0
      - pooch>=1.8
      - psutil>=6
      - pyarrow>=17
      - pydantic>=2.9
      - pygments>=2.18
      - pyreadstat>=1.3.2
      - python-calamine>=0.4
      - python-docx>=1.1
      - pywavelets>=1.7
      - pyyaml>=6
      - rich>=13.9
      - safetensors>=0.4.5
      - scikit-learn>=1.5
      - scipy>=1.13
      - statsmodels>=0.15
      - threadpoolctl>=3.5
      - typer>=0.16
      - tzdata>=2024.1
      - xlsxwriter>=3.2
      - -e .
