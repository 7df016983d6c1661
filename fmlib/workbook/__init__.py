"""The command line, running notebooks, HTML and exports."""
