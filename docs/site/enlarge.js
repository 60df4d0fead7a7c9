// A tap on a figure, or Enter, shows it at its own size. Another tap, or Escape, goes back.

function enlarge(figure, across) {
  const dialog = document.createElement("dialog");
  const copy = new Image(figure.naturalWidth, figure.naturalHeight);
  copy.src = figure.src;
  copy.alt = figure.alt;
  dialog.className = "enlarged";
  dialog.append(copy);
  dialog.addEventListener("click", () => dialog.close());
  // Sphinx's own listener would swallow Escape.
  dialog.addEventListener("keydown", (event) => event.stopPropagation());
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  dialog.scrollLeft = across * dialog.scrollWidth - dialog.clientWidth / 2;
}

document.addEventListener("DOMContentLoaded", () => {
  for (const figure of document.querySelectorAll("article img")) {
    figure.tabIndex = 0;
    figure.addEventListener("click", (event) => enlarge(figure, event.offsetX / figure.width));
    figure.addEventListener("keydown", (event) => {
      if (event.key === "Enter") enlarge(figure, 0);
    });
  }
});
