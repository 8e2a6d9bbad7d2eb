"""The colours of text. They are mid-tones, which read on dark and light backgrounds alike."""

RED, GREEN, AMBER, BLUE, GREY = "#e0443e", "#219653", "#cc7a00", "#2f86d6", "#808791"
TONES = {
    "plain": "",
    "heading": "bold",
    "note": GREY,
    "good": GREEN,
    "bad": RED,
    "changed": f"bold {AMBER}",
    "formula": BLUE,
    "command": f"bold {BLUE}",
}
