// A plotly figure that is redrawn only if it has changed, under a layer for what follows a slider.

export default async function (component) {
  const root = component.parentElement.querySelector(".live-chart")
  const { data } = component
  Object.assign(root, { component, data, plot: root.querySelector(".plot") })
  const isMap = root.classList.toggle("map", data.isMap)
  const [title, caption] = [root.querySelector(".title"), root.querySelector(".caption")]
  title.textContent = data.title
  title.disabled = !data.opens
  title.onclick = () => send(component, null)
  root.setAttribute("aria-label", data.title)
  root.querySelector("input").oninput = event => search(event.target.value)
  root.ondblclick = event => data.cuts && addCut(root, event)

  /** Shows the tariff's own shape, or else another as a preview. */
  root.show = (shape, isPreview) => {
    root.shown = [shape, isPreview]
    root.classList.toggle("preview", isPreview)
    caption.textContent = isPreview ? `${shape.count} ${data.nouns[+(shape.count > 1)]}` : data.caption
    if (isMap) paintZones(root, isPreview ? shape : null)
    else if (isPreview && shape.cuts)
      drawSteps(root, { ...shape, steps: stepsBetween(data.cells, shape.cuts) }, true)
    else if (data.tariff) drawSteps(root, shape.heights ? shape : data.tariff, isPreview)
  }
  root.settle = () => root.show({}, false)
  root.preview = (channel, at) => {
    const count = data.counts[channel]?.[at]
    if (count === undefined) return
    if (count === data.count) root.settle()
    else root.show({ count, ...data.shapes[count] }, true)
  }
  if (isSettled(data) || !root.shown) root.shown = [{}, false]
  caption.textContent ||= data.caption

  if (!window.tariffPlotly)
    await new Promise(ready => window.addEventListener("tariff-plotly", ready, { once: true }))
  if (root.data !== data) return
  const theme = getComputedStyle(root)
  const font = { color: theme.color, family: theme.fontFamily }
  const redraw = () => {
    root.rings = null
    root.show(...root.shown)
    if (isMap) markPlaces(root)
  }
  if (root.drawn === data.figure + font.color) return root.show(...root.shown)
  root.drawn = data.figure + font.color
  const figure = JSON.parse(data.figure)
  const hoverlabel = { bgcolor: theme.getPropertyValue("--st-background-color"), font }
  const layout = { ...figure.layout, title: null, font, hoverlabel, width: root.clientWidth }
  const tools = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] }
  const config = isMap ? tools : { displayModeBar: false, doubleClick: false }
  await window.tariffPlotly.react(root.plot, figure.data, layout, config)
  redraw()
  if (root.watcher) return

  root.plot.on("plotly_relayout", redraw)
  root.watcher = new ResizeObserver(() => {
    if (!root.isConnected) {
      root.watcher.disconnect()
      window.tariffPlotly.purge(root.plot)
    } else if (root.clientWidth && root.clientWidth !== root.plot.layout.width) {
      window.tariffPlotly.relayout(root.plot, { width: root.clientWidth })
    }
  })
  root.watcher.observe(root)
}
