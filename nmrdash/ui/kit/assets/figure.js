// A scene (see scene.py) as a BokehJS plot. plot.py joins this file with the other parts of a plot.

function decode(buffer) {
  const length = new DataView(buffer).getUint32(0, true)
  const scene = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)))
  const {ndarray} = Bokeh.require("core/util/ndarray")
  let offset = 4 + length
  for (const {columns} of scene.marks) {
    for (const [name, {shape}] of Object.entries(columns)) {
      if (!shape) continue
      const values = new Float32Array(buffer, offset, shape.reduce((a, b) => a * b, 1))
      offset += values.byteLength
      columns[name] = shape.length == 2 ? [ndarray(values, {dtype: "float32", shape})] : values
    }
  }
  return scene
}

const make = (name, attributes = {}) => new Bokeh.Models[name](attributes)
const same = (a, b) => JSON.stringify(a) == JSON.stringify(b)

// Bokeh would typeset what stands between TeX delimiters.
const literal = (text) => text.replace(/\$(?=\$)|\\(?=[[(])/g, "$&\u200b")

// What cannot change without a new Figure.
function structure({x, y, color_scale}) {
  const axis = ({log, reverse, ticks}) => [log, reverse, ticks]
  return JSON.stringify([axis(x), axis(y), color_scale && [color_scale.log, color_scale.title]])
}

function logTicks(ticks) {
  return ticks.map((tick) => {
    const value = Number(tick.toPrecision(4))
    return value >= 1e-4 && value < 1e5 ? String(value) : value.toExponential().replace("+", "")
  })
}

function formatter(log) {
  if (!log) return make("BasicTickFormatter", {power_limit_low: -4, power_limit_high: 5})
  return Object.assign(make("BasicTickFormatter"), {doFormat: logTicks})
}

// Bokeh asks for the computed style before every colour and font, which doubles the cost of a paint.
function ignoreCssVariables(view) {
  for (const visual of view.visuals ?? []) visual._get_css_value = () => ""
  for (const child of view.children_views?.() ?? []) ignoreCssVariables(child)
}

class Figure {
  constructor(scene, theme, attributes) {
    this.theme = theme
    this.structure = structure(scene)
    this.marks = []
    this.ranges = {x: make("Range1d"), y: make("Range1d")}
    this.axes = {x: this.axis(scene.x), y: this.axis(scene.y)}
    const grid = (axis, dimension) => make("Grid", {dimension, ticker: axis.ticker, grid_line_color: theme.grid})
    this.plot = make("Plot", {
      x_range: this.ranges.x,
      y_range: this.ranges.y,
      x_scale: make(scene.x.log ? "LogScale" : "LinearScale"),
      y_scale: make(scene.y.log ? "LogScale" : "LinearScale"),
      below: [this.axes.x],
      left: [this.axes.y],
      right: scene.color_scale ? [this.colorBar(scene.color_scale)] : [],
      center: Object.values(this.axes).map(grid),
      title: null,
      toolbar_location: null,
      background_fill_color: null,
      border_fill_color: null,
      outline_line_color: null,
      min_border_left: 58,
      min_border_right: 12,
      ...attributes,
    })
  }

  text(prefix, size) {
    return {
      [`${prefix}_text_color`]: this.theme.ink,
      [`${prefix}_text_font`]: "sans-serif",
      [`${prefix}_text_font_size`]: `${size}px`,
      [`${prefix}_text_font_style`]: "normal",
    }
  }

  axis({log, ticks}) {
    const axis = make(log ? "LogAxis" : "LinearAxis", {
      ...this.text("axis_label", 13),
      ...this.text("major_label", 12),
      axis_line_color: this.theme.muted,
      major_tick_line_color: this.theme.muted,
      minor_tick_line_color: null,
      major_tick_in: 0,
      major_tick_out: 4,
      formatter: formatter(log),
    })
    if (ticks) {
      axis.ticker = make("FixedTicker", {ticks: ticks.map((_, index) => index)})
      axis.major_label_overrides = new Map(ticks.map((tick, index) => [index, literal(tick)]))
    } else {
      axis.ticker.desired_num_ticks = 5
      axis.major_label_policy = make("NoOverlap")
    }
    return axis
  }

  colorBar({log, title, palette, low, high}) {
    const kind = log ? "LogColorMapper" : "LinearColorMapper"
    this.mapper = make(kind, {palette, low, high, nan_color: "rgba(0, 0, 0, 0)"})
    return make("ColorBar", {
      color_mapper: this.mapper,
      formatter: formatter(log),
      title: literal(title),
      ...this.text("title", 12),
      ...this.text("major_label", 11),
      background_fill_color: null,
      width: 10,
      padding: 4,
    })
  }

  // `limits` holds the [low, high] to show along x and y.
  show(scene, limits) {
    this.view?.pause()
    for (const name of ["x", "y"]) {
      const [low, high] = limits[name]
      this.ranges[name].setv(scene[name].reverse ? {start: high, end: low} : {start: low, end: high})
      this.axes[name].axis_label = literal(scene[name].title)
    }
    const turned = scene.x.ticks && scene.x.ticks.length * Math.max(...scene.x.ticks.map((t) => t.length)) > 50
    this.axes.x.major_label_orientation = turned ? 0.7 : "horizontal"
    if (scene.color_scale) {
      const {palette, low, high} = scene.color_scale
      this.mapper.setv({palette, low, high})
    }
    this.marks = scene.marks.map((mark, index) => this.mark(mark, this.marks[index]))
    const renderers = this.marks.map(({renderer}) => renderer)
    if (!same(renderers.map(({id}) => id), this.plot.renderers.map(({id}) => id))) {
      this.plot.renderers = renderers
    }
    this.view?.unpause()
  }

  mark({glyph, style, columns}, previous) {
    const key = JSON.stringify([glyph, style])
    if (previous?.key == key) {
      previous.renderer.data_source.setv({data: columns}, {check_eq: false})
      return previous
    }
    const attributes = glyph == "Image" ? {color_mapper: this.mapper} : {}
    for (const name in columns) attributes[name] = {field: name}
    for (const [name, value] of Object.entries(style)) {
      attributes[name] = value == "currentColor" ? this.theme.ink : value
    }
    const renderer = make("GlyphRenderer", {
      glyph: make(glyph, attributes),
      data_source: make("ColumnDataSource", {data: columns}),
      selection_glyph: null,
      nonselection_glyph: null,
      muted_glyph: null,
    })
    return {key, renderer}
  }

  async mount(element) {
    this.view = await Bokeh.require("core/build_views").build_view(this.plot, {parent: null})
    ignoreCssVariables(this.view)
    Object.defineProperty(this.view, "base_font_size", {value: 13})
    this.view.build(element)
    await this.view.ready
  }

  remove() {
    this.view?.remove()
  }
}
