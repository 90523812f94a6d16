// A slider that tells the page's charts of every move, and the server only of the last.

function liveSlider(component) {
  const root = component.parentElement.querySelector(".live-slider")
  if (!root) return
  const [label, output, input] = ["span", "output", "input"].map(tag => root.querySelector(tag))
  const { data } = component
  const show = () => {
    output.textContent = data.texts[input.value]
    input.setAttribute("aria-valuetext", output.textContent)
    input.style.setProperty("--filled", `${(100 * input.value) / Math.max(input.max, 1)}%`)
  }
  label.textContent = data.label
  root.title = data.help
  input.setAttribute("aria-label", data.label)
  input.max = data.texts.length - 1
  input.disabled = data.texts.length < 2
  root.settle = () => {
    input.value = data.at
    show()
  }
  input.oninput = () => {
    startPreview()
    show()
    for (const chart of document.querySelectorAll(".live-chart"))
      chart.preview?.(data.channel, Number(input.value))
  }
  input.onchange = () => send(component, data.values[input.value])
  input.onpointerup = input.onpointercancel = input.onblur = () =>
    setTimeout(() => live.held && dropPreview())
  if (isSettled(data) || !output.textContent) root.settle()
}
