export function render({model, el, view}) {
  const show = () => {
    const open = el.querySelector("details")?.open
    el.innerHTML = model.html
    if (open) el.querySelector("details")?.setAttribute("open", "")
    view.el.toggleAttribute("data-empty", !model.html)
  }
  el.onclick = async ({target}) => {
    if (!target.matches("[data-copy]")) return
    const code = el.querySelector("pre")
    // The clipboard interface exists only on secure origins.
    if (navigator.clipboard) {
      await navigator.clipboard.writeText(code.textContent)
    } else {
      getSelection().selectAllChildren(code)
      document.execCommand("copy")
    }
    target.textContent = "Copied"
  }
  model.on("html", show)
  show()
}
