// Package svg has what weft's pictures have in common, so that they look alike.
package svg

import (
	"bufio"
	"fmt"
	"html"
	"io"
)

// CharWidth is that of the monospace font, in pixels.
const CharWidth = 7.3

// A picture paints its own background, so it can be read on a page of any colour.
const style = `<style>
text{font:12px ui-monospace,Menlo,Consolas,"DejaVu Sans Mono",monospace;fill:#24292f}
.page{fill:#fff;stroke:#d0d7de}.idle{fill:#eff2f5}.grid{stroke:#dfe4e9}.dim{fill:#57606a}.mark{fill:#24292f}
.blocked{stroke:#6e7781;stroke-width:2;stroke-dasharray:2 3}.runnable{opacity:.42}
.inside{fill:#fff;font-size:11px;text-anchor:middle;pointer-events:none}
@media(prefers-color-scheme:dark){text,.mark{fill:#e6edf3}.page{fill:#11161d;stroke:#3d444d}.idle{fill:#1e252e}
.grid{stroke:#2b333d}.dim{fill:#9da7b3}.blocked{stroke:#9da7b3}.runnable{opacity:.6}}
</style>
`

// Palette has colours that carry white text, and stand out from both backgrounds.
var Palette = [...]string{"#2f74d0", "#c8590f", "#1f8a4c", "#9558d0", "#cf3b62", "#0f8591", "#94740f", "#6470b8", "#a8604a", "#b548a8"}

// A Canvas writes a picture. It keeps the first error for End.
type Canvas struct{ w *bufio.Writer }

// Begin writes the start of a picture, with its background.
func Begin(w io.Writer, width, height float64, title string) Canvas {
	c := Canvas{bufio.NewWriter(w)}
	c.Printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f" role="img">`, width, height)
	c.Printf(`<title>%s</title>`, html.EscapeString(title))
	fmt.Fprint(c.w, style)
	c.Printf(`<rect class="page" x=".5" y=".5" width="%.0f" height="%.0f" rx="6"/>`, width-1, height-1)
	return c
}

// Printf writes a line of markup.
func (c Canvas) Printf(format string, args ...any) { fmt.Fprintf(c.w, format+"\n", args...) }

// Text writes s as text, whatever it holds. y is the middle of its line.
func (c Canvas) Text(class string, x, y float64, s string) {
	c.Printf(`<text class="%s" x="%.1f" y="%.1f">%s</text>`, class, x, y+4, html.EscapeString(s))
}

// End finishes the picture.
func (c Canvas) End() error {
	c.Printf(`</svg>`)
	return c.w.Flush()
}
