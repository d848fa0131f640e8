// What Panel and Bokeh leave to a page: its address, names and keys for their widgets, the theme.

function zoom(range, factor, shift, scale) {
  const [to, back] = scale.type == "LogScale" ? [Math.log, Math.exp] : [Number, Number]
  const [start, end] = [to(range.start), to(range.end)]
  const [centre, half] = [(start + end) / 2 + shift * (end - start), (factor * (end - start)) / 2]
  range.setv({start: back(centre - half), end: back(centre + half)})
}

function equipPlot({el, model}) {
  Object.assign(el, {tabIndex: 0, role: "figure", ariaLabel: model.name})
  // A finger on a plot scrolls the page, until a tool is chosen.
  if (matchMedia("(pointer: coarse)").matches && !el.onkeydown) model.toolbar.gestures.pan.active?.setv({active: false})
  el.onkeydown = (event) => {
    const step = {"+": [0.5, 0], "-": [2, 0], ArrowLeft: [1, -0.2], ArrowRight: [1, 0.2]}[event.key]
    if (event.ctrlKey || event.metaKey || event.altKey) return
    if (step) zoom(model.x_range, ...step, model.x_scale)
    if (event.key == "Escape") model.reset.emit()
  }
}

function equipTabs({shadow_el, model}) {
  const tabs = [...shadow_el.querySelectorAll(".bk-tab")]
  tabs.forEach((tab, index) => {
    Object.assign(tab, {role: "tab", ariaSelected: index == model.active}).parentNode.role = "tablist"
    tab.onkeydown = ({key}) => {
      const next = tabs.at((index + ({ArrowLeft: -1, ArrowRight: 1, Enter: 0, " ": 0}[key] ?? NaN)) % tabs.length || 0)
      if (["ArrowLeft", "ArrowRight", "Enter", " "].includes(key)) next.click(), next.focus()
    }
  })
}

function equip(view) {
  const {model, shadow_el: shadow} = view, kind = model.type.split(".").pop()
  if (kind == "Figure") equipPlot(view)
  if (kind == "Tabs") equipTabs(view)
  if (kind == "Slider") shadow.querySelector("[role=slider]")?.setAttribute("aria-label", model.title)
  if (kind == "Checkbox") shadow.querySelector("input")?.setAttribute("aria-label", model.label)
  if (kind == "FileInput") shadow.querySelector("input")?.setAttribute("aria-label", "Open a table")
  // Only the link inside this button answers, which the keyboard cannot reach.
  if (kind == "FileDownload") shadow.querySelector("button").onclick = ({target}) => target.querySelector("a")?.click()
  if (kind.endsWith("ButtonGroup")) for (const each of shadow.querySelectorAll("button")) each.ariaPressed = each.matches(".bk-active")
}

// Panel may set a table's columns before it is built. That throws, and loses the rest of the update.
const tables = globalThis.Tabulator?.prototype, setColumns = tables?.setColumns
function whenBuilt(columns) { this.initialized ? setColumns.call(this, columns) : this.on("tableBuilt", () => setColumns.call(this, columns)) }
if (tables && !tables.waits) Object.assign(tables, {waits: true, setColumns: whenBuilt})
export function render({model, el, view}) {
  el.innerHTML = `<div class="status" role="status"></div>`
  const status = el.firstChild, page = view.parent, timers = {}
  const later = (name, delay, action) => (clearTimeout(timers[name]), (timers[name] = setTimeout(action, delay)))

  function dress(repaint) {
    const ink = getComputedStyle(page.el).color
    for (const each of Bokeh.index.all_views()) {
      if (each.root == page.root && each.shadow_el) equip(each)
      if (repaint && each.model.type == "Figure") each.request_repaint()
      const {glyph} = each.model
      for (const name of glyph?.tags.includes("ink") ? ["line_color", "fill_color", "text_color"] : []) {
        if (glyph[name]?.value) glyph.setv({[name]: {value: ink}}, {silent: true})
      }
    }
  }
  const changes = ["children", "active", "collapsed", "name", "tags", "title"]
  let hurried = 0
  view.model.document.on_change((event) => {
    const events = event.events ?? [event]
    if (events.some(({attr}) => changes.includes(attr))) later("dress", 30, dress)
    // Panel waits 50 ms for further values, unless an event follows.
    if (events.some(({attr, setter_id}) => attr == "value" && !setter_id) && performance.now() > hurried + 150) {
      hurried = performance.now()
      queueMicrotask(() => model.send_msg("hurry"))
    }
  })
  const themes = new MutationObserver(() => dress(true))
  themes.observe(document.documentElement, {attributeFilter: ["data-theme"]})
  themes.observe(document.body, {attributeFilter: ["data-jp-theme-name"]})
  model.on("remove", () => themes.disconnect())

  // JupyterLab would take Enter and other plain keys for its own commands.
  page.el.addEventListener("keydown", (event) => event.ctrlKey || event.metaKey || event.stopPropagation())
  // A number box drops a decimal comma, which would turn 32,13 into 3213.
  page.el.addEventListener("beforeinput", (event) => {
    if (!event.data?.includes(",") || !event.composedPath()[0].closest(".bk-spin-wrapper")) return
    event.preventDefault()
    document.execCommand("insertText", false, event.data.replace(",", "."))
  })

  function show() {
    status.ariaBusy = Boolean(model.text)
    // Most updates are over before a notice could be read.
    later("status", model.text && !status.textContent ? 400 : 0, () => (status.textContent = model.text))
  }
  // Browsers limit how often the address may change, and Panel's own would add a step to Back.
  const address = () => model.query && later("address", 250, () => history.replaceState(null, "", `?${model.query}`))
  model.on("text", show)
  model.on("query", address)
  show(), address(), later("dress", 30, dress)
}
