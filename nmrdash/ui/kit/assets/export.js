// A plot as a file: drawn again as SVG, on white, with its title and legend.

const PAPER = {ink: "#1b2430", muted: "#5b6674", grid: "#e6e9ee"}
const PAPER_WIDTH = 760
const LINE_KINDS = ["line", "dash", "rule", "contour"]

// The symbol of a legend entry, 20 wide and 12 high.
function swatch(parent, {kind, color}) {
  if (LINE_KINDS.includes(kind)) {
    const dashes = kind == "dash" ? "5 3" : "none"
    svgNode(parent, "path", {d: "M0 6H20", stroke: color, "stroke-width": 2.5, "stroke-dasharray": dashes})
  } else if (["band", "bars", "shade"].includes(kind)) {
    svgNode(parent, "path", {d: "M2 0H18V12H2Z", fill: color, opacity: kind == "bars" ? 0.75 : 0.35})
  } else {
    const d = {
      square: "M6 2H14V10H6Z",
      diamond: "M10 0L14 6L10 12L6 6Z",
      triangle: "M10 1L15 10H5Z",
      inverted_triangle: "M10 11L15 2H5Z",
      x: "M6 2L14 10M14 2L6 10",
      cross: "M10 1V11M5 6H15",
    }[kind] ?? "M6 6a4 4 0 1 0 8 0a4 4 0 1 0 -8 0"
    svgNode(parent, "path", {d, fill: color, stroke: color})
  }
}

function toSvg(scene, limits) {
  const height = Math.max(Math.round(1.5 * scene.height), 320)
  const svg = svgNode(null, "svg", {"font-family": FONT_FAMILY, "font-size": FONT_SIZE, color: PAPER.ink})
  svgNode(svg, "rect", {width: "100%", height: "100%", fill: "white"})
  svgNode(svg, "text", {x: 12, y: 22, fill: PAPER.ink, "font-size": 16, "font-weight": "bold"}, scene.title)
  let [x, y] = [12, 32]
  for (const entry of scene.legend) {
    const width = 40 + 7 * entry.label.length
    if (x + width > PAPER_WIDTH) [x, y] = [12, y + 18]
    const group = svgNode(svg, "g", {transform: `translate(${x} ${y})`})
    swatch(group, entry)
    svgNode(group, "text", {x: 25, y: 11, fill: PAPER.ink}, entry.label)
    x += width
  }
  const drawing = svgNode(svg, "g", {transform: `translate(8 ${y + 20})`})
  drawFigure(new SvgPen(drawing, PAPER_WIDTH - 16, height), scene, limits, PAPER)
  svg.setAttribute("width", PAPER_WIDTH)
  svg.setAttribute("height", y + 28 + height)
  return new Blob([new XMLSerializer().serializeToString(svg)], {type: "image/svg+xml"})
}

async function toPng(svg) {
  const image = new Image()
  image.src = URL.createObjectURL(svg)
  await image.decode()
  const canvas = new OffscreenCanvas(2 * image.width, 2 * image.height)
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height)
  URL.revokeObjectURL(image.src)
  return canvas.convertToBlob()
}

async function exportPlot(scene, limits, format) {
  const svg = toSvg(scene, limits)
  const name = scene.title.toLowerCase().replace(/[^\p{L}\p{N}]+/gu, "-").replace(/^-|-$/g, "")
  save(format == "svg" ? svg : await toPng(svg), `${name || "plot"}.${format}`)
}
