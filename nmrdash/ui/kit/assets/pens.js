// Two surfaces with the same methods: a canvas for the screen, and SVG for files.

const FONT_SIZE = 12.5
const FONT_FAMILY = "Helvetica, Arial, sans-serif"

class CanvasPen {
  constructor(canvas, width, height) {
    Object.assign(this, {width, height, ratio: devicePixelRatio})
    Object.assign(canvas, {width: Math.round(width * this.ratio), height: Math.round(height * this.ratio)})
    this.context = canvas.getContext("2d")
    this.context.scale(canvas.width / width, canvas.height / height)
    Object.assign(this.context, {font: `${FONT_SIZE}px ${FONT_FAMILY}`, lineJoin: "bevel", imageSmoothingEnabled: false})
  }

  clear() {
    this.context.clearRect(0, 0, this.width, this.height)
  }

  measure(text) {
    return this.context.measureText(text).width
  }

  // `trace(path, item)` outlines one item. Many small paths are painted faster than one large one.
  shapes({fill, stroke, width = 1, alpha = 1, dash = []}, items, trace) {
    const {context} = this
    Object.assign(context, {globalAlpha: alpha}, fill ? {fillStyle: fill} : {strokeStyle: stroke, lineWidth: width})
    context.setLineDash(dash)
    for (const item of items) {
      context.beginPath()
      trace(context, item)
      fill ? context.fill() : context.stroke()
    }
    context.globalAlpha = 1
  }

  text(text, x, y, color, align = "center", degrees = 0) {
    const {context} = this
    context.save()
    Object.assign(context, {fillStyle: color, textAlign: align})
    context.translate(x, y)
    context.rotate((degrees * Math.PI) / 180)
    context.fillText(text, 0, 0)
    context.restore()
  }

  image(canvas, x, y, width, height) {
    this.context.save()
    this.context.transform(width, 0, 0, height, x, y)
    this.context.drawImage(canvas, 0, 0, 1, 1)
    this.context.restore()
  }

  clipped({left, top, right, bottom}, draw) {
    this.context.save()
    this.context.beginPath()
    this.context.rect(left, top, right - left, bottom - top)
    this.context.clip()
    draw()
    this.context.restore()
  }
}

function svgNode(parent, name, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name)
  for (const key in attributes) node.setAttribute(key, attributes[key])
  node.textContent = text
  parent?.append(node)
  return node
}

class SvgPen {
  constructor(parent, width, height) {
    Object.assign(this, {parent, width, height, ruler: new CanvasPen(document.createElement("canvas"), 1, 1)})
  }

  measure(text) {
    return this.ruler.measure(text)
  }

  shapes({fill, stroke, width = 1, alpha = 1, dash = []}, items, trace) {
    const line = {fill: "none", stroke, "stroke-width": width, "stroke-opacity": alpha, "stroke-dasharray": dash.join(" ") || "none"}
    const group = svgNode(this.parent, "g", fill ? {fill, "fill-opacity": alpha} : {...line, "stroke-linejoin": "bevel"})
    for (const item of items) {
      let d = ""
      const add = (command, ...numbers) => (d += command + numbers.map((number) => Number(number.toFixed(2))).join(" "))
      const half = (radius, way) => add("a", radius, radius, 0, 1, 0, 2 * way * radius, 0)
      trace({
        moveTo: (x, y) => add("M", x, y),
        lineTo: (x, y) => add("L", x, y),
        arc: (x, y, radius) => [add("M", x - radius, y), half(radius, 1), half(radius, -1)],
      }, item)
      if (d) svgNode(group, "path", {d})
    }
  }

  text(text, x, y, fill, align = "center", degrees = 0) {
    const transform = `translate(${x.toFixed(2)} ${y.toFixed(2)}) rotate(${degrees})`
    svgNode(this.parent, "text", {transform, fill, "text-anchor": align == "center" ? "middle" : align}, text)
  }

  image(canvas, x, y, width, height) {
    const place = {width: 1, height: 1, preserveAspectRatio: "none", transform: `matrix(${width} 0 0 ${height} ${x} ${y})`}
    const node = svgNode(this.parent, "image", {...place, style: "image-rendering:pixelated"})
    node.setAttributeNS("http://www.w3.org/1999/xlink", "xlink:href", canvas.toDataURL())
  }

  clipped({left, top, right, bottom}, draw) {
    const {parent} = this
    svgNode(svgNode(parent, "clipPath", {id: "frame"}), "rect", {x: left, y: top, width: right - left, height: bottom - top})
    this.parent = svgNode(parent, "g", {"clip-path": "url(#frame)"})
    draw()
    this.parent = parent
  }
}
