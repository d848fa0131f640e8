// Tick boxes, or radio buttons if the value is not a list, drawn as a row of buttons.

export function render({model, el}) {
  const several = Array.isArray(model.value)
  el.innerHTML = `<div class="choices ${several ? "several" : "one"}" role="group"></div>`
  Object.assign(el.firstChild, {ariaLabel: model.label})
  const inputs = model.options.map(([value, text, color, hint]) => {
    const label = Object.assign(document.createElement("label"), {title: hint})
    const input = Object.assign(document.createElement("input"), {type: several ? "checkbox" : "radio", name: "choice", value})
    if (color) label.style.setProperty("--tone", color)
    label.append(input, text)
    el.firstChild.append(label)
    return input
  })
  const show = () => inputs.forEach((input) => (input.checked = [model.value].flat().includes(input.value)))
  el.onchange = () => {
    const chosen = inputs.filter((input) => input.checked).map((input) => input.value)
    model.value = several ? chosen : chosen[0]
  }
  model.on("value", show)
  show()
}
