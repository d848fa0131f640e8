// Watches a page from inside: Playwright's own searches cost more than the page's updates do.
{
  const roots = [document]
  const attachShadow = Element.prototype.attachShadow
  Element.prototype.attachShadow = function (options) {
    const root = attachShadow.call(this, options)
    roots.push(root)
    return root
  }
  const find = (selector) => roots.flatMap((root) => [...root.querySelectorAll(selector)]).filter((node) => node.isConnected)
  let [status, bars, searched] = [[], [], 0]
  const pause = (milliseconds) => new Promise((resume) => setTimeout(resume, milliseconds))
  const now = () => performance.now()

  async function until(condition) {
    const deadline = now() + 120000
    do {
      if (now() > deadline) throw new Error("The page is still busy.")
      await pause(40)
    } while (!condition())
  }

  window.probe = {
    // When the websocket last carried anything or a plot was painted, and when the latter was.
    active: now(),
    painted: 0,
    paints: 0,
    received: 0,
    find,
    pause,
    ready: () => find(".home, .status[aria-busy=false]").length > 0,

    // A running job never leaves the websocket quiet for long.
    settle(enough = 250) {
      if (searched != roots.length || !status.length) [status, bars, searched] = [find(".status"), find("progress"), roots.length]
      return until(() => {
        const quiet = now() - probe.active
        if (quiet < (bars.some((bar) => bar.offsetWidth) ? 40 : enough)) return false
        return !status.some((node) => node.ariaBusy == "true") && !find("[aria-busy=true]").length
      })
    },

    // Waits for jobs too, and returns the milliseconds from `start` to the last repaint.
    async finished(start) {
      await probe.settle()
      await until(() => bars.every((bar) => !bar.offsetWidth))
      await probe.settle()
      return probe.painted - start
    },

    // The box to type in, beside the handle of a slider.
    // Release 0.1.0, which a benchmark runs, has it right beside a native one.
    box: (slider) => slider.matches("input") ? slider.previousElementSibling
      : slider.getRootNode().host.previousElementSibling.shadowRoot.querySelector("input"),

    // Types a slider's value, and returns the milliseconds to the last repaint that follows.
    async move(slider, value, quiet = 250) {
      const box = probe.box(slider)
      const [before, received, start] = [box.value, probe.received, now()]
      probe.moved = start
      box.value = value
      box.dispatchEvent(new Event("change"))
      await until(() => box.value == before || probe.received > received || now() > start + 60000)
      // The first frames only acknowledge the value.
      const acknowledged = now()
      await until(() => box.value == before || probe.painted > start || now() > acknowledged + 2000)
      await probe.settle(quiet)
      return probe.painted > start ? probe.painted - start : null
    },
  }

  const send = WebSocket.prototype.send
  WebSocket.prototype.send = function (data) {
    probe.active = now()
    probe.socket = this
    this.watched ??= this.addEventListener("message", () => {
      probe.active = now()
      probe.received++
    }) ?? true
    send.call(this, data)
  }
  // Bokeh paints a figure in one go, and a timer set meanwhile runs once that frame is on the screen.
  const stroke = CanvasRenderingContext2D.prototype.stroke
  let painting = false
  CanvasRenderingContext2D.prototype.stroke = function (...path) {
    if (!painting) {
      painting = true
      setTimeout(() => {
        painting = false
        probe.active = probe.painted = now()
        probe.paints++
      })
    }
    stroke.apply(this, path)
  }
}
