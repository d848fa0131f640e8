export function render({model}) {
  const button = document.createElement("button")
  const show = () => {
    button.textContent = model.label
    button.ariaDisabled = String(model.disabled)
    button.className = model.primary ? "action primary" : "action"
  }
  button.onclick = () => model.disabled || model.send_msg("click")
  model.on(["label", "disabled", "primary"], show)
  model.on("msg:custom", ({confirmation, name, data}) => {
    if (!confirmation) return save(new Blob([data]), name)
    button.dataset.confirmation = confirmation
    setTimeout(() => delete button.dataset.confirmation, 1200)
  })
  show()
  return button
}
