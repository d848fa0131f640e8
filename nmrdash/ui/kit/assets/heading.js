// The title of a section. layout.css hides what follows a folded one.

export function render({model, el, view}) {
  el.innerHTML = `<button class="fold"></button>`
  const button = el.firstChild
  const fold = (folded) => {
    view.el.toggleAttribute("data-folded", folded)
    button.ariaExpanded = String(!folded)
  }
  button.textContent = model.label
  button.onclick = () => (model.folded = !model.folded)
  model.on("folded", () => fold(model.folded))
  fold(model.folded)
}
