// Tick boxes, or radio buttons if the value is not a list, drawn as a row of buttons.

export function render({model, el}) {
  const several = Array.isArray(model.value)
  el.innerHTML = `<div class="options ${several ? "several" : "one"}" role="group"></div>`
  el.firstChild.ariaLabel = model.label
  const inputs = model.options.map(([text, color, hint]) => {
    const label = Object.assign(document.createElement("label"), {title: hint})
    const input = Object.assign(document.createElement("input"), {type: several ? "checkbox" : "radio", name: "choice"})
    if (color) label.style.setProperty("--tone", color)
    label.append(input, text)
    el.firstChild.append(label)
    return input
  })
  const show = () => inputs.forEach((input, index) => (input.checked = [model.value].flat().includes(index)))
  el.onchange = () => {
    const chosen = inputs.flatMap((input, index) => (input.checked ? [index] : []))
    model.value = several ? chosen : chosen[0]
  }
  model.on("value", show)
  show()
}
