export function render({model, el}) {
  el.innerHTML = `<div class="status" role="status"></div>`
  const status = el.firstChild
  const show = () => {
    status.textContent = model.text
    status.ariaBusy = String(Boolean(model.text))
  }
  let timer
  model.on("text", show)
  // Browsers limit how often the address may change.
  model.on("query", () => {
    clearTimeout(timer)
    timer = setTimeout(() => history.replaceState(null, "", `?${model.query}`), 200)
  })
  show()
}
