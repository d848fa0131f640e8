// Ends every component's script. CSS lays the pages out, but Bokeh would measure all of a page
// again whenever a component, or a box around one, changes its size.
export default {
  render(context) {
    const ignoreResizes = (view) => {
      view.after_resize = () => view.finish()
      if (view.parent?.model.tags.includes("box")) ignoreResizes(view.parent)
    }
    ignoreResizes(context.view)
    return render(context)
  },
}
