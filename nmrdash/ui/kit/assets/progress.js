export function render({model, el}) {
  el.innerHTML = `<div class="job">
    <button class="action primary"></button><button class="action">Cancel</button>
    <progress></progress><span role="status"></span>
  </div>`
  const [start, cancel, bar, status] = el.firstChild.children
  const show = () => {
    start.textContent = bar.ariaLabel = model.label
    start.ariaDisabled = String(model.running)
    cancel.ariaDisabled = String(!model.running)
    bar.hidden = !model.running
    bar.value = model.fraction
    status.textContent = model.text
  }
  start.onclick = () => model.running || model.send_msg("start")
  cancel.onclick = () => model.send_msg("cancel")
  model.on(["label", "running", "fraction", "text"], show)
  show()
}
