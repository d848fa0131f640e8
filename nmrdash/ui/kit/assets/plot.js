// The card around a figure: title, legend, buttons and caption.

const CARD = `
  <figure class="card">
    <div class="head">
      <h3></h3>
      <div class="tools">
        <output aria-hidden="true"></output>
        <button class="reset" hidden>Reset zoom</button>
        <button class="mode" hidden></button>
        <button data-format="png" title="Save as PNG">PNG</button>
        <button data-format="svg" title="Save as SVG">SVG</button>
      </div>
    </div>
    <div class="legend"></div>
    <div class="area" tabindex="0" role="img" aria-keyshortcuts="+ - ArrowLeft ArrowRight Escape">
      <canvas></canvas><div class="box" hidden></div>
    </div>
    <figcaption class="caption"></figcaption>
  </figure>`

// An axis that jumps at every step hides what the slider does, so it moves only when it must.
function steadied({low, high, log, steady}, shown) {
  if (!steady || !shown) return [low, high]
  const size = (a, b) => (log ? Math.log(b / a) : b - a)
  const slack = 0.03 * size(low, high)
  const fits = size(shown[0], low) > -slack && size(high, shown[1]) > -slack
  return fits && size(low, high) > 0.8 * size(...shown) ? shown : [low, high]
}

export function render({model, el}) {
  el.innerHTML = CARD
  const part = (selector) => el.querySelector(selector)
  const [card, area, mode] = [part("figure"), part(".area"), part(".mode")]
  const send = (kind, ...values) => model.send_msg({kind, values})
  let scene, pen, frame, size, colors, request, home, legend, zoomTimer
  let zoomed = {}
  let selecting = model.selecting

  function theme() {
    const color = (selector, name = "color") => getComputedStyle(part(selector))[name]
    return {ink: color("h3"), muted: color("figcaption"), grid: color(".area", "borderTopColor")}
  }

  function draw() {
    if (request || !size?.width) return
    card.ariaBusy = "true"
    request = requestAnimationFrame(paint)
  }

  function paint() {
    request = null
    const {width, height} = size
    if (width && (pen?.width != width || pen.height != height || pen.ratio != devicePixelRatio)) {
      pen = new CanvasPen(part("canvas"), width, height)
    }
    pen?.clear()
    if (width) frame = drawFigure(pen, scene, {...home, ...zoomed}, (colors ??= theme()))
    // A timer set here runs once the browser has rendered this frame.
    setTimeout(() => {
      card.ariaBusy = String(Boolean(request))
      card.dispatchEvent(new CustomEvent("nmrdash:painted", {bubbles: true, composed: true}))
    })
  }

  function receive() {
    const previous = scene
    scene = decode(model.scene)
    const continues = (name) => ["title", "log"].every((key) => previous?.[name][key] == scene[name][key])
    const apart = (name) => zoomed[name]?.[0] > scene[name].high || zoomed[name]?.[1] < scene[name].low
    const lost = scene.marks.length && (apart("x") || apart("y"))
    if (previous && (lost || !continues("x") || !continues("y"))) setZoom(null)
    home = {x: steadied(scene.x), y: steadied(scene.y, continues("y") && home.y)}
    for (const [node, text] of [[part("h3"), scene.title], [part("figcaption"), scene.caption]]) {
      if (node.textContent != text) node.textContent = text
    }
    area.ariaLabel = scene.title
    area.style.height = `var(--plot-height, ${scene.height}px)`
    area.classList.toggle("empty", !scene.marks.length)
    if (JSON.stringify(legend) != JSON.stringify(scene.legend)) showLegend((legend = scene.legend))
    draw()
  }

  function showLegend(entries) {
    part(".legend").replaceChildren(...entries.map((entry) => {
      const item = document.createElement("span")
      const width = LINE_KINDS.includes(entry.kind) ? 20 : 12
      swatch(svgNode(item, "svg", {width, height: 12, viewBox: `${10 - width / 2} 0 ${width} 12`}), entry)
      item.append(entry.label)
      return item
    }))
  }

  function setZoom(limits) {
    const hadWindow = zoomed.x
    zoomed = limits ? {...zoomed, ...limits} : {}
    part(".reset").hidden = !limits
    clearTimeout(zoomTimer)
    if (limits || hadWindow) zoomTimer = setTimeout(() => send("zoom", ...(zoomed.x ?? [])), 100)
  }

  function zoom(limits) {
    const resolved = ([low, high]) => high - low > 1e-6 * Math.abs(high) && high - low < 1e38
    if (limits && !Object.values(limits).every(resolved)) return
    setZoom(limits)
    draw()
  }

  function setMode(select) {
    selecting = select
    mode.textContent = select ? "Drag selects" : "Drag zooms"
  }

  listen(area, part(".box"), {
    frame: () => frame,
    zoom,
    selecting: () => selecting,
    select: (low, high) => send("select", low, high),
    tap: (x, y) => model.tappable && send("tap", x, y),
    point: (...values) => (part("output").value = values.map((v) => Number(v.toPrecision(5))).join(", ")),
  })
  mode.hidden = !model.selectable
  mode.onclick = () => setMode(!selecting)
  setMode(selecting)
  part(".reset").onclick = () => zoom(null)
  for (const button of el.querySelectorAll("[data-format]")) {
    button.onclick = () => exportPlot(scene, {...home, ...zoomed}, button.dataset.format)
  }

  // A hidden plot is drawn when it appears, and every plot again when the theme changes.
  const sizes = new ResizeObserver(([{contentRect}]) => {
    size = contentRect
    draw()
  })
  sizes.observe(area)
  const themes = new MutationObserver(() => {
    colors = null
    draw()
  })
  themes.observe(document.documentElement, {attributeFilter: ["data-theme"]})
  themes.observe(document.body, {attributeFilter: ["data-jp-theme-name"]})
  model.on("scene", receive)
  model.on("remove", () => {
    cancelAnimationFrame(request)
    sizes.disconnect()
    themes.disconnect()
  })
  receive()
}
