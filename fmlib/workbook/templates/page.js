const NARROW_PX = 700;

document.getElementById("show-code")?.addEventListener("change", (event) => {
  document.body.classList.toggle("with-code", event.target.checked);
});

(async () => {
  for (const plot of document.querySelectorAll(".plot")) {
    const figure = JSON.parse(plot.nextElementSibling.textContent);
    const image = { format: "svg", filename: plot.dataset.name };
    const config = {
      responsive: true,
      displaylogo: false,
      displayModeBar: plot.clientWidth < NARROW_PX ? false : "hover",  // there it would cover the legend
      showSendToCloud: false,
      toImageButtonOptions: image,
      modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
    };
    plot.style.height = `${figure.layout?.height ?? figure.layout?.template?.layout?.height ?? 450}px`;
    try {
      await Plotly.newPlot(plot, { ...figure, config });
    } catch (error) {
      console.error(error);
      plot.style.height = "";
      plot.textContent = `This figure could not be drawn: ${error}`;
      plot.parentElement.querySelector("button.svg").remove();
      continue;
    }
    plot.parentElement.querySelector("button.svg").addEventListener("click", () => {
      Plotly.downloadImage(plot, { ...image, width: plot.clientWidth, height: plot.clientHeight });
    });
  }
  document.body.dataset.drawn = "yes";
})();
