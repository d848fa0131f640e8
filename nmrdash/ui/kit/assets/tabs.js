export function render({model, el}) {
  el.innerHTML = `<div role="tablist"></div>`
  const tabs = model.titles.map((title, index) => {
    const tab = Object.assign(document.createElement("button"), {role: "tab", textContent: title})
    tab.onclick = () => (model.value = index)
    tab.onkeydown = ({key}) => {
      const step = {ArrowLeft: -1, ArrowRight: 1}[key]
      if (!step) return
      model.value = (index + step + tabs.length) % tabs.length
      tabs[model.value].focus()
    }
    return tab
  })
  const show = () => tabs.forEach((tab, index) => {
    tab.ariaSelected = String(index == model.value)
    tab.tabIndex = index == model.value ? 0 : -1
  })
  el.firstChild.append(...tabs)
  model.on("value", show)
  show()
}
