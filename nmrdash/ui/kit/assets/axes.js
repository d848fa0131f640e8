// Data to pixels, and the ticks of an axis. plot.py joins this file with the other parts of a plot.

function makeScale({log, reverse}, [low, high], start, end) {
  if (reverse) [start, end] = [end, start]
  const origin = log ? Math.log(low) : low
  const slope = (end - start) / ((log ? Math.log(high) : high) - origin)
  const scale = (value) => start + slope * ((log ? Math.log(value) : value) - origin)
  scale.invert = (pixel) => (log ? Math.exp : Number)(origin + (pixel - start) / slope)
  return scale
}

function tickText(value, scientific) {
  value = Number(value.toPrecision(12))
  const text = scientific && value ? value.toExponential().replace("+", "") : String(value)
  return text.replaceAll("-", "−")
}

function linearTicks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most))
  const step = [1, 2, 5, 10].map((size) => size * decade).find((size) => (high - low) / size <= most)
  const largest = Math.max(-low, high)
  const first = Math.ceil(low / step)
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, index) => {
    const value = (first + index) * step
    return [value, tickText(value, largest < 1e-3 || largest >= 1e5)]
  })
}

function logTicks(low, high, most) {
  const decades = Math.log10(high / low)
  if (decades < 0.9) return linearTicks(low, high, Math.max(most - 1, 3))
  const digits = 3 * decades <= most + 1 ? [1, 2, 5] : 2 * decades <= most + 1 || decades < 2 ? [1, 3] : [1]
  const stride = Math.ceil(decades / most)
  const ticks = []
  for (let power = stride * Math.floor(Math.log10(low) / stride); 10 ** power <= 1.001 * high; power += stride) {
    ticks.push(...digits.map((digit) => digit * 10 ** power))
  }
  const shown = ticks.filter((value) => value >= 0.999 * low && value <= 1.001 * high)
  return shown.map((value) => [value, tickText(value, value < 0.99e-3 || value >= 1e5)])
}

// Rows of a value and its text, at most about `most` of them unless they are names.
function ticksOf({log, ticks}, [low, high], most) {
  if (!ticks) return (log ? logTicks : linearTicks)(low, high, Math.max(most, 4))
  const short = (name) => (name.length > 32 ? `${name.slice(0, 31)}…` : name)
  return ticks.map((name, index) => [index, short(name)]).filter(([index]) => index >= low && index <= high)
}
