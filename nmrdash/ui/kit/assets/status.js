export function render({model, el}) {
  el.innerHTML = `<div class="status" role="status"></div>`
  const status = el.firstChild
  let timer, delay
  // Most updates are over before a notice could be read.
  const show = () => {
    status.ariaBusy = String(Boolean(model.text))
    clearTimeout(delay)
    if (model.text && !status.textContent) delay = setTimeout(() => (status.textContent = model.text), 400)
    else status.textContent = model.text
  }
  model.on("text", show)
  // Browsers limit how often the address may change.
  model.on("query", () => {
    clearTimeout(timer)
    timer = setTimeout(() => history.replaceState(null, "", `?${model.query}`), 250)
  })
  show()
}
