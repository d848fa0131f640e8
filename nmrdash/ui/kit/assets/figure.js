// A scene (see plots/scene.py), drawn with a pen.

function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true)
  const scene = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)))
  let offset = 4 + length
  for (const {columns} of scene.marks) {
    for (const [name, {shape}] of Object.entries(columns)) {
      if (!shape) continue
      columns[name] = Object.assign(new Float32Array(buffer, offset, shape.reduce((a, b) => a * b, 1)), {shape})
      offset += columns[name].byteLength
    }
  }
  return scene
}

const widest = (pen, ticks) => Math.max(0, ...ticks.map(([, text]) => pen.measure(text)))

// The ticks, and the frame that leaves room for their texts. `limits` holds x and y as [low, high].
function arrange(pen, scene, limits) {
  const colors = scene.color_scale
  const rows = (pen.height - 40) / 20
  const ticks = {
    y: ticksOf(scene.y, limits.y, Math.min(rows, 8)),
    colors: colors ? ticksOf(colors, [colors.low, colors.high], Math.min(rows, 6)) : [],
  }
  const left = Math.ceil(Math.max(widest(pen, ticks.y), 26)) + (scene.y.title ? 27 : 10)
  const right = Math.floor(pen.width - (colors ? 42 + widest(pen, ticks.colors) : 10))
  const room = widest(pen, ticksOf(scene.x, limits.x, 8))
  ticks.x = ticksOf(scene.x, limits.x, Math.min((right - left) / Math.max(room + 12, 36), 11))
  const turned = Boolean(scene.x.ticks) && ticks.x.length * (room + 4) > right - left
  const below = (turned ? Math.min(0.57 * room, pen.height / 3) : 0) + (scene.x.title ? 38 : 22)
  const [top, bottom] = [7, Math.floor(pen.height - below)]
  const [x, y] = [makeScale(scene.x, limits.x, left, right), makeScale(scene.y, limits.y, bottom, top)]
  return {left, right, top, bottom, x, y, ticks, turned}
}

function drawAxes(pen, scene, {left, right, top, bottom, x, y, ticks, turned}, {ink, muted, grid}) {
  const crisp = (pixel) => Math.floor(pixel) + 0.5
  const upright = (from, to) => ticks.x.map(([at]) => [crisp(x(at)), from, crisp(x(at)), to])
  const level = (from, to) => ticks.y.map(([at]) => [from, crisp(y(at)), to, crisp(y(at))])
  const spines = [[left - 0.5, top, left - 0.5, bottom + 1], [left, bottom + 0.5, right, bottom + 0.5]]
  pen.shapes({stroke: grid}, [...upright(top, bottom), ...level(left, right)], segment)
  pen.shapes({stroke: muted}, [...spines, ...upright(bottom, bottom + 5), ...level(left - 5, left)], segment)
  for (const [at, text] of ticks.x) {
    if (turned) pen.text(text, x(at) + 4, bottom + 15, ink, "end", -35)
    else pen.text(text, Math.min(x(at), pen.width - pen.measure(text) / 2), bottom + 18, ink)
  }
  for (const [at, text] of ticks.y) pen.text(text, left - 8, y(at) + 4, ink, "end")
  pen.text(scene.x.title, (left + right) / 2, pen.height - 4, ink)
  const middle = Math.max((top + bottom) / 2, Math.min(pen.measure(scene.y.title), pen.height) / 2)
  pen.text(scene.y.title, 11, middle, ink, "center", -90)
}

function drawColorBar(pen, colors, {right, top, bottom, ticks}, {ink}) {
  const {palette, low, high, title} = colors
  const strip = cells(palette.map((_, index) => index + 0.5), [palette.length, 1], {palette, low: 0, high: palette.length})
  const scale = makeScale(colors, [low, high], bottom, top)
  pen.image(strip, right + 8, bottom, 10, top - bottom)
  for (const [at, text] of ticks.colors) pen.text(text, right + 22, scale(at) + 4, ink, "start")
  pen.text(title, pen.width - 4, (top + bottom) / 2, ink, "center", -90)
}

// Returns the frame, by which a pointer's position becomes data.
function drawFigure(pen, scene, limits, theme) {
  const frame = arrange(pen, scene, limits)
  drawAxes(pen, scene, frame, theme)
  if (scene.color_scale) drawColorBar(pen, scene.color_scale, frame, theme)
  pen.clipped(frame, () => {
    for (const {glyph, style, columns} of scene.marks) {
      const themed = Object.entries(style).map(([name, value]) => [name, value == "currentColor" ? theme.ink : value])
      GLYPHS[glyph](pen, Object.fromEntries(themed), columns, frame, scene.color_scale)
    }
  })
  return frame
}
