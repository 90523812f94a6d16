// A plotly figure that is redrawn only if it has changed, under a layer for what follows a slider.

async function liveChart(component) {
  const root = component.parentElement.querySelector(".live-chart")
  if (!root) return
  const { data } = component
  Object.assign(root, { component, data, plot: root.querySelector(".plot") })
  const isMap = root.classList.toggle("map", data.isMap)
  const [title, caption] = [root.querySelector(".title"), root.querySelector(".caption")]
  title.textContent = data.title
  title.disabled = !data.opens
  title.onclick = () => send(component, null)
  root.setAttribute("aria-label", data.title)
  root.querySelector("input").oninput = event => search(event.target.value)
  root.onpointerdown = event => data.cuts && isSecondPress(root, event) && addCut(root, event)

  /** Shows the tariff's own shape, or else another as a preview. */
  root.show = (shape, isPreview) => {
    root.shown = [shape, isPreview]
    root.classList.toggle("preview", isPreview)
    caption.textContent = isPreview ? `${shape.count} class${shape.count > 1 ? "es" : ""}` : data.caption
    if (isPreview && shape.cuts)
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
  if (!("stamp" in data) || isSettled(data) || !root.shown) root.shown = [{}, false]

  const theme = getComputedStyle(root)
  const font = { color: theme.color, family: theme.fontFamily }
  const redraw = () => {
    root.show(...root.shown)
    if (!isMap) return
    const places = placesOf(root.plot)
    Object.assign(root, { rings: null, places: () => places })
    markPlaces(root)
    document.querySelector(".live-chart.zones")?.paint()
  }
  if (root.drawn === data.figure + font.color) return root.show(...root.shown)
  root.drawn = data.figure + font.color
  const figure = JSON.parse(data.figure)
  const hoverlabel = { bgcolor: theme.getPropertyValue("--st-background-color"), font }
  const layout = { ...figure.layout, title: null, font, hoverlabel }
  Object.assign(layout, { width: root.clientWidth, height: data.height })
  const tools = { displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] }
  const config = isMap ? tools : { displayModeBar: false, doubleClick: false }
  await Plotly.react(root.plot, figure.data, layout, config)
  redraw()
  if (root.watcher) return

  root.plot.on("plotly_relayout", redraw)
  root.watcher = new ResizeObserver(() => {
    if (!root.isConnected) {
      root.watcher.disconnect()
      Plotly.purge(root.plot)
    } else if (root.clientWidth && root.clientWidth !== root.plot.layout.width) {
      // A map's axes only widen to keep its shape, so they start again from their own ranges.
      const { xaxis, yaxis } = root.data.isMap ? JSON.parse(root.data.figure).layout : {}
      Plotly.relayout(root.plot, { width: root.clientWidth, ...(xaxis && { xaxis, yaxis }) })
    }
  })
  root.watcher.observe(root)
}
