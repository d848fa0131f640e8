export function render({model, el}) {
  el.innerHTML = `<label class="tick"><input type="checkbox"><span></span></label>`
  const [box, text] = el.firstChild.children
  const show = () => {
    Object.assign(box, {checked: model.value, disabled: model.disabled})
    text.textContent = model.label
    el.title = model.hint
  }
  box.onchange = () => (model.value = box.checked)
  model.on(["value", "label", "hint", "disabled"], show)
  show()
}
