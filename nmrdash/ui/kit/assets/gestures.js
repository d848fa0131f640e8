// Mouse, touch and keyboard on a plot. `target` has frame(), zoom(limits), tap(x, y),
// select(low, high), selecting() and point(x, y).

function listen(area, box, target) {
  let origin = null

  const position = (event) => {
    const {left, top} = area.getBoundingClientRect()
    return {x: event.clientX - left, y: event.clientY - top}
  }
  const inside = ({x, y}) => {
    const {left, right, top, bottom} = target.frame() ?? {}
    return x >= left && x <= right && y >= top && y <= bottom
  }
  const value = (name, pixel) => target.frame()[name].invert(pixel)
  const span = (name, pixels) => pixels.map((pixel) => value(name, pixel)).sort((a, b) => a - b)
  const edges = () => {
    const {left, right, top, bottom} = target.frame()
    return {x: [left, right], y: [top, bottom]}
  }
  const zoom = ({x, y}) => target.zoom({...(x && {x: span("x", x)}), ...(y && {y: span("y", y)})})

  // A flat drag spans x alone, so that the height goes on following the data.
  function dragged(event) {
    const end = position(event)
    const {x, y} = edges()
    const clip = (pixels, [low, high]) => pixels.map((p) => Math.min(Math.max(p, low), high)).sort((a, b) => a - b)
    if (Math.abs(end.x - origin.x) < 5) return null
    const flat = target.selecting() || Math.abs(end.y - origin.y) < 20
    return {x: clip([origin.x, end.x], x), y: flat ? null : clip([origin.y, end.y], y)}
  }

  function stretch(centre, factor, shift = 0) {
    const [left, right] = edges().x
    zoom({x: [left, right].map((edge) => centre + (edge - centre) * factor + shift * (right - left))})
  }

  function release() {
    origin = null
    box.hidden = true
  }

  area.addEventListener("pointerdown", (event) => {
    if (event.button != 0 || !inside(position(event))) return
    origin = position(event)
    area.setPointerCapture(event.pointerId)
  })
  area.addEventListener("pointermove", (event) => {
    const here = position(event)
    if (inside(here)) target.point(value("x", here.x), value("y", here.y))
    const drag = origin && dragged(event)
    box.hidden = !drag
    if (!drag) return
    const [[left, right], [top, bottom]] = [drag.x, drag.y ?? edges().y]
    box.style.cssText = `left:${left}px;top:${top}px;width:${right - left}px;height:${bottom - top}px`
  })
  area.addEventListener("pointerup", (event) => {
    if (!origin) return
    const drag = dragged(event)
    if (!drag) target.tap(value("x", origin.x), value("y", origin.y))
    else if (target.selecting()) target.select(...span("x", drag.x))
    else zoom(drag)
    release()
  })
  area.addEventListener("pointercancel", release)
  area.addEventListener("pointerleave", () => target.point())
  area.addEventListener("dblclick", () => target.zoom(null))
  area.addEventListener("wheel", (event) => {
    if (!(event.ctrlKey || event.metaKey) || !target.frame()) return
    event.preventDefault()
    stretch(position(event).x, event.deltaY > 0 ? 1.25 : 0.8)
  }, {passive: false})
  area.addEventListener("keydown", (event) => {
    if (!target.frame() || event.ctrlKey || event.metaKey || event.altKey) return
    const centre = (target.frame().left + target.frame().right) / 2
    const action = {
      "+": () => stretch(centre, 0.5),
      "-": () => stretch(centre, 2),
      ArrowLeft: () => stretch(centre, 1, -0.2),
      ArrowRight: () => stretch(centre, 1, 0.2),
      Escape: () => target.zoom(null),
    }[event.key]
    if (!action) return
    event.preventDefault()
    action()
  })
}
