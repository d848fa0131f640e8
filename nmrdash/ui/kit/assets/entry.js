// Ends every component's script, and sets up its view and those of the boxes around it.

function adopt(view) {
  if (view.adopted) return
  view.adopted = true
  // CSS lays the pages out, but Bokeh would measure all of a page whenever a part changes size.
  view.after_resize = () => view.finish()
  // JupyterLab would take Enter and other plain keys for its own commands.
  view.el.addEventListener("keydown", (event) => event.ctrlKey || event.metaKey || event.stopPropagation())
  if (view.parent?.model.tags.includes("box")) adopt(view.parent)
}

export default {
  render(context) {
    adopt(context.view)
    // Parts that the server added later would go back to it in full with their first event.
    context.view.model.document?._new_models?.clear()
    return render(context)
  },
}
