// Zones, painted on a canvas with the outlines of the plotly map that stands beside it.
// A shape has each territory's zone as a letter from "a", and each zone's colour and relativity.

function liveZones(component) {
  const root = component.parentElement.querySelector(".live-chart")
  if (!root) return
  const { data } = component
  root.classList.add("map", "zones")
  root.style.height = `${data.height}px`
  root.setAttribute("aria-label", data.title)
  Object.assign(root.querySelector(".title"), { textContent: data.title, disabled: true })
  root.querySelector("input").oninput = event => search(event.target.value)
  const zoneOf = territory => root.shown.zones.charCodeAt(territory) - 97

  root.paint = () => {
    const beside = document.querySelector(".live-chart.map:not(.zones)")
    if (!beside?.places) return
    root.places = () =>
      beside.places().map(place => {
        const zone = zoneOf(place.at)
        return { ...place, text: `${place.name}: zone ${zone + 1}, ${percent(root.shown.relativities[zone])}` }
      })
    const canvas = root.querySelector("canvas")
    const [width, height] = [beside.clientWidth, beside.clientHeight]
    Object.assign(canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio })
    Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` })
    const pen = canvas.getContext("2d")
    pen.scale(devicePixelRatio, devicePixelRatio)
    beside.rings ??= ringsOf(beside.plot)
    data.rings.forEach((territory, at) => {
      pen.fillStyle = root.shown.colours[zoneOf(territory)]
      pen.fill(beside.rings[at])
    })
    const { t: top, b: bottom } = beside.plot._fullLayout.margin // where a zoomed map would spill
    pen.clearRect(0, 0, width, top)
    pen.clearRect(0, height - bottom, width, bottom)
    markPlaces(root)
  }
  const show = shape => {
    root.shown = shape
    root.classList.toggle("preview", shape !== data.now)
    const count = shape.colours.length
    root.querySelector(".caption").textContent = `${count} zone${count > 1 ? "s" : ""}`
    root.querySelector(".key").replaceChildren(
      ...shape.colours.map((colour, zone) => {
        const block = document.createElement("span")
        block.style.borderColor = colour
        block.textContent = `${zone + 1}\n${percent(shape.relativities[zone])}`
        return block
      }),
    )
    root.paint()
  }
  root.settle = () => show(data.now)
  root.preview = (channel, at) => channel === data.channel && show(data.shapes[at] ?? data.now)
  root.onpointermove = event => {
    const { left, top } = root.getBoundingClientRect()
    const away = ({ cx, cy }) => Math.hypot(cx + left - event.clientX, cy + top - event.clientY)
    const place = root.places?.().reduce((a, b) => (away(b) < away(a) ? b : a))
    if (place && away(place) < 30) root.querySelector(".found").textContent = place.text
    else markPlaces(root)
  }
  root.onpointerleave = () => markPlaces(root)
  if (isSettled(data) || !root.shown) root.settle()
}
