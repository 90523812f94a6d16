// Ctrl+Z and Ctrl+Y press the page's buttons, unless they are meant for a text that is being typed.

if (!window.tariffUndoKeys) {
  window.tariffUndoKeys = true
  window.addEventListener("keydown", event => {
    const key = event.key?.toLowerCase()
    const isTyping = event.target.matches?.("textarea, input:not([type=range], [type=checkbox])")
    if (!(event.ctrlKey || event.metaKey) || !["z", "y"].includes(key) || isTyping) return
    event.preventDefault()
    document.querySelector(`.st-key-${key === "y" || event.shiftKey ? "redo" : "undo"} button`)?.click()
  })
}
