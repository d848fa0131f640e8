// A native range input beside a box to type in. On a log scale the range holds log10(value).

const SEND_INTERVAL_MS = 30

export function render({model, el}) {
  el.innerHTML = `<div class="field">
    <label for="range"></label><input type="text" inputmode="decimal"><input id="range" type="range">
  </div>`
  const [label, box, range] = el.firstChild.children
  const isLog = () => model.log && model.start > 0
  const position = (value) => (isLog() ? Math.log10(value) : value)
  let timer = null

  function print(value) {
    box.value = range.ariaValueText = String(Number(value.toPrecision(6)))
    box.style.width = `${Math.max(box.value.length, 4) + 0.5}ch`
  }

  function show() {
    label.textContent = model.label
    el.title = model.hint
    box.ariaLabel = `${model.label}, typed`
    box.disabled = range.disabled = model.disabled
    const [min, max] = [position(model.start), position(model.end)]
    const round = 10 ** Math.floor(Math.log10((max - min) / 50))
    const step = isLog() ? (max - min) / 100.000001 : model.step ?? (model.integer ? 1 : round)
    Object.assign(range, {min, max, step})
    if (timer == null && dragged() != model.value) range.value = position(model.value)
    if (timer == null) print(model.value)
  }

  function dragged() {
    let value = range.valueAsNumber
    if (isLog()) value = Number((10 ** value).toPrecision(3))
    if (model.integer) value = Math.round(value)
    return Math.min(Math.max(value, model.start), model.end)
  }

  function send() {
    timer = dragged() == model.value ? null : setTimeout(send, SEND_INTERVAL_MS)
    model.value = dragged()
  }

  range.oninput = () => {
    print(dragged())
    if (timer == null) send()
  }
  box.onchange = () => {
    const typed = box.value.trim() ? Number(box.value.replace(",", ".")) : NaN
    clearTimeout(timer)
    timer = null
    if (Number.isFinite(typed)) {
      const value = model.integer ? Math.round(typed) : typed
      model.value = Math.min(Math.max(value, model.low ?? -Infinity), model.high ?? Infinity)
    }
    show()
  }
  model.on("value", () => {
    if (timer != null && dragged() != model.value) {
      clearTimeout(timer)
      timer = null
    }
    show()
  })
  model.on(["label", "hint", "disabled", "start", "end", "step"], show)
  show()
}
