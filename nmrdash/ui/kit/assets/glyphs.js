// How each kind of mark (see plots/layers.py) is drawn. `frame` has the edges and the scales x and y.

const CORNERS = {
  square: [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
  diamond: [[0, -1.2], [0.85, 0], [0, 1.2], [-0.85, 0]],
  triangle: [[0, -1.15], [1.1, 0.75], [-1.1, 0.75]],
  inverted_triangle: [[0, 1.15], [1.1, -0.75], [-1.1, -0.75]],
}
const CROSSES = {x: [[0.8, 0.8], [0.8, -0.8]], cross: [[1, 0], [0, 1]]}

const near = (pixel) => Math.min(Math.max(pixel, -1e6), 1e6)
const pixels = (values, scale) => Array.from(values, (value) => near(scale(value)))
const rowsOf = (...columns) =>
  columns[0].map((_, row) => columns.map((column) => column[row] ?? column)).filter((row) => !row.some(Number.isNaN))
const stroked = (style) => ({stroke: style.line_color, width: style.line_width, alpha: style.line_alpha, dash: style.line_dash})
const filled = (style) => ({fill: style.fill_color, alpha: style.fill_alpha})

function polygon(path, points) {
  points.forEach(([x, y], index) => (index ? path.lineTo(x, y) : path.moveTo(x, y)))
}
const segment = (path, [x0, y0, x1, y1]) => polygon(path, [[x0, y0], [x1, y1]])
const rectangle = (path, [x0, y0, x1, y1]) => polygon(path, [[x0, y0], [x1, y0], [x1, y1], [x0, y1]])

// A canvas with a pixel for each value, coloured by a scale. NaN is left clear.
function cells(values, [height, width], {palette, low, high, log}) {
  const level = makeScale({log}, [low, high], 0, palette.length)
  const channels = (color) => [...[1, 3, 5].map((at) => parseInt(color.substr(at, 2), 16)), 255]
  const colors = new Uint32Array(Uint8Array.from(palette.flatMap(channels)).buffer)
  const picture = new ImageData(width, height)
  const target = new Uint32Array(picture.data.buffer)
  for (let index = 0; index < values.length; index++) {
    const at = level(values[index])
    if (!Number.isNaN(at)) target[index] = colors[Math.floor(Math.min(Math.max(at, 0), colors.length - 1))]
  }
  const canvas = Object.assign(document.createElement("canvas"), {width, height})
  canvas.getContext("2d").putImageData(picture, 0, 0)
  return canvas
}

const GLYPHS = {
  Line(pen, style, {x, y}, frame) {
    const {left, right, top, bottom} = frame
    pen.shapes(stroked(style), [null], (path) => {
      let [lastX, lastY, down] = [NaN, NaN, false]
      for (let index = 0; index < x.length; index++) {
        const a = near(frame.x(x[index]))
        const b = near(frame.y(y[index]))
        // False beside a gap too, as NaN fails every comparison.
        const seen = Math.max(a, lastX) >= left && Math.min(a, lastX) <= right && Math.max(b, lastY) >= top && Math.min(b, lastY) <= bottom
        if (seen && !down) path.moveTo(lastX, lastY)
        if (seen) path.lineTo(a, b)
        down = seen
        lastX = a
        lastY = b
      }
    })
  },
  Scatter(pen, style, columns, frame) {
    const radius = style.size / 2 + 0.4
    const [corners, arms] = [CORNERS[style.marker], CROSSES[style.marker]]
    const points = rowsOf(pixels(columns.x, frame.x), pixels(columns.y, frame.y))
    pen.shapes(arms ? {...stroked(style), width: 1.5} : filled(style), points, (path, [x, y]) => {
      const at = ([a, b], way = 1) => [x + way * radius * a, y + way * radius * b]
      if (arms) arms.forEach((arm) => polygon(path, [at(arm), at(arm, -1)]))
      else if (corners) polygon(path, corners.map((corner) => at(corner)))
      else path.arc(x, y, radius, 0, 2 * Math.PI)
    })
  },
  Segment(pen, style, {x0, y0, x1, y1}, {x, y}) {
    pen.shapes(stroked(style), rowsOf(pixels(x0, x), pixels(y0, y), pixels(x1, x), pixels(y1, y)), segment)
  },
  VSpan(pen, style, columns, {x, top, bottom}) {
    pen.shapes(stroked(style), rowsOf(pixels(columns.x, x), top, pixels(columns.x, x), bottom), segment)
  },
  HSpan(pen, style, columns, {y, left, right}) {
    pen.shapes(stroked(style), rowsOf(pixels(columns.y, y)).map(([at]) => [left, at, right, at]), segment)
  },
  VStrip(pen, style, {x0, x1}, {x, top, bottom}) {
    pen.shapes(filled(style), rowsOf(pixels(x0, x), top, pixels(x1, x), bottom), rectangle)
  },
  Quad(pen, style, {left, right, bottom, top}, {x, y}) {
    pen.shapes(filled(style), rowsOf(pixels(left, x), pixels(bottom, y), pixels(right, x), pixels(top, y)), rectangle)
  },
  VArea(pen, style, columns, {x, y}) {
    const [lower, upper] = [columns.y1, columns.y2].map((edge) => rowsOf(pixels(columns.x, x), pixels(edge, y)))
    pen.shapes(filled(style), [[...lower, ...upper.reverse()]], polygon)
  },
  // A label that would be cut off is moved into the frame.
  Text(pen, style, columns, {x, y, left, right, top}) {
    for (const [a, b, text] of rowsOf(pixels(columns.x, x), pixels(columns.y, y), columns.text)) {
      if (a < left || a > right || b < top - FONT_SIZE) continue
      const half = pen.measure(text) / 2 + 1
      pen.text(text, Math.min(Math.max(a, left + half), right - half), Math.max(b - 6, top + 10), style.text_color)
    }
  },
  Image(pen, style, {x: [left], y: [bottom], dw: [width], dh: [height], image}, {x, y}, colors) {
    const [a, b] = [x(left), y(bottom)]
    pen.image(cells(image, image.shape, colors), a, b, x(left + width) - a, y(bottom + height) - b)
  },
}
