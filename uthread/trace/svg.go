package trace

import (
	"bufio"
	"fmt"
	"html"
	"io"
	"time"

	"github.com/weft/weft/uthread"
)

// Sizes in pixels.
const (
	svgWidth   = 880
	margin     = 16
	plotRight  = svgWidth - 2*margin
	laneHeight = 26
	barHeight  = 16
	groupGap   = 12
	lineHeight = 18
	charWidth  = 7.3 // of the monospace font
	markGap    = 7   // the least distance between two marks of a kind
)

// The picture paints its own background, so it can be read on a page of any colour.
const svgStyle = `<style>
text{font:12px ui-monospace,Menlo,Consolas,"DejaVu Sans Mono",monospace;fill:#24292f}
.page{fill:#fff;stroke:#d0d7de}.idle{fill:#eff2f5}.grid{stroke:#dfe4e9}.dim{fill:#57606a}.mark{fill:#24292f}
.blocked{stroke:#6e7781;stroke-width:2;stroke-dasharray:2 3}.runnable{opacity:.42}
.inside{fill:#fff;font-size:11px;text-anchor:middle;pointer-events:none}
@media(prefers-color-scheme:dark){text,.mark{fill:#e6edf3}.page{fill:#11161d;stroke:#3d444d}.idle{fill:#1e252e}
.grid{stroke:#2b333d}.dim{fill:#9da7b3}.blocked{stroke:#9da7b3}.runnable{opacity:.6}}
</style>
`

// palette has colours that carry white text, and stand out from both backgrounds.
var palette = [...]string{"#2f74d0", "#c8590f", "#1f8a4c", "#9558d0", "#cf3b62", "#0f8591", "#94740f", "#6470b8", "#a8604a", "#b548a8"}

const neutral = "#6e7781"

// WriteSVG draws t as a picture with a lane for each CPU and each thread, which needs no other file or script.
// Of more than 48 threads it gives lanes to those that ran longest. Detail finer than a pixel is left out.
func (t *Trace) WriteSVG(w io.Writer) error {
	l, err := t.picture()
	if err != nil {
		return err
	}
	const labelLimit = 24
	c := canvas{Writer: bufio.NewWriter(w), timeline: l, left: margin + charWidth*float64(l.labelColumns(labelLimit)) + 12}
	bottom := float64(margin + (len(l.cpus)+len(l.threads))*laneHeight + groupGap)
	notesTop := float64(margin)
	if len(l.threads) > 0 {
		notesTop = bottom + 3*lineHeight
	}
	height := notesTop + float64(len(l.notes)*lineHeight) + margin - 4

	c.printf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%.0f" viewBox="0 0 %[1]d %.0[2]f" role="img">`, svgWidth, height)
	c.printf(`<title>Timeline of threads and CPUs</title>`)
	fmt.Fprint(c, svgStyle)
	c.printf(`<rect class="page" x=".5" y=".5" width="%d" height="%.0f" rx="6"/>`, svgWidth-1, height-1)
	if len(l.threads) > 0 {
		c.axis(bottom)
		y := float64(margin + laneHeight/2)
		for _, cpu := range l.cpus {
			c.text("dim", margin, y, cpu.label)
			c.printf(`<rect class="idle" x="%.1f" y="%.1f" width="%.1f" height="%d"/>`, c.left, y-barHeight/2, plotRight-c.left, barHeight)
			c.spans(cpu, y, func(s *span) string { return s.thread.label })
			y += laneHeight
		}
		y += groupGap
		for _, thread := range l.threads {
			c.text("", margin, y, shorten(thread.label, labelLimit))
			c.spans(thread, y, c.cpuNumber)
			c.marks(thread, y)
			y += laneHeight
		}
		c.legend(bottom + 2.4*lineHeight)
	}
	for i, note := range l.notes {
		c.text("dim", margin, notesTop+(float64(i)+0.5)*lineHeight, note)
	}
	c.printf(`</svg>`)
	return c.Flush()
}

// A canvas draws a timeline. Its writer keeps the first error for Flush. Every y is the middle of a lane.
type canvas struct {
	*bufio.Writer
	*timeline
	left float64
}

func (c *canvas) printf(format string, args ...any) { fmt.Fprintf(c, format+"\n", args...) }

func (c *canvas) x(at time.Duration) float64 {
	return c.left + (plotRight-c.left)*float64(at-c.start)/float64(c.end-c.start)
}

func (c *canvas) text(class string, x, y float64, s string) {
	c.printf(`<text class="%s" x="%.1f" y="%.1f">%s</text>`, class, x, y+4, html.EscapeString(s))
}

func (c *canvas) axis(bottom float64) {
	spacing := max(70, charWidth*float64(columns(c.stamp(c.end))+3))
	step := roundStep(float64(c.end-c.start)*spacing/(plotRight-c.left), 1, 2, 5)
	for n := range c.end/step - c.start/step + 1 {
		at := (c.start/step + n) * step
		if at < c.start {
			continue
		}
		x, stamp := c.x(at), c.stamp(at)
		half := charWidth * float64(columns(stamp)) / 2
		c.printf(`<path class="grid" d="M%.1f %dV%.1f"/>`, x, margin, bottom+4)
		c.text("dim", min(max(x-half, 4), svgWidth-4-2*half), bottom+14, stamp)
	}
}

func (c *canvas) cpuNumber(s *span) string {
	if len(c.cpus) < 2 || s.cpu < 0 {
		return ""
	}
	return fmt.Sprint(s.cpu)
}

// spans draws a lane, with the runs on top. A span gets a pixel at least, unless that has been painted already.
func (c *canvas) spans(lane *lane, y float64, caption func(*span) string) {
	for _, state := range []uthread.State{uthread.Blocked, uthread.Runnable, uthread.Running} {
		painted := 0.0
		for i := range lane.spans {
			s := &lane.spans[i]
			from, to := max(c.x(s.from), painted), c.x(s.to)
			if s.state != state || to < painted || s.from == s.to && state != uthread.Running {
				continue
			}
			width := max(to-from, 1)
			painted = from + width - 0.01
			c.printf(`<g><title>%s: %s, %s to %s</title>`, html.EscapeString(shorten(s.thread.label, 100)),
				html.EscapeString(shorten(s.what(), 100)), c.stamp(s.from), c.stamp(s.to))
			c.shape(state, from, y, width, palette[s.thread.index%len(palette)])
			if text, room := caption(s), int((width-3)/charWidth); state == uthread.Running && text != "" && room >= min(columns(text), 4) {
				c.text("inside", from+width/2, y, shorten(text, max(room, 1)))
			}
			c.printf(`</g>`)
		}
	}
}

func (c *canvas) shape(state uthread.State, x, y, width float64, colour string) {
	switch state {
	case uthread.Blocked:
		c.printf(`<path class="blocked" d="M%.1f %.1fh%.1f"/>`, x, y, width)
	case uthread.Runnable:
		c.printf(`<rect class="runnable" x="%.1f" y="%.1f" width="%.1f" height="6" fill="%s"/>`, x, y-3, width, colour)
	default:
		if width > 4 {
			width-- // parts it from the next run
		}
		c.printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%d" rx="1.5" fill="%s"/>`, x, y-barHeight/2, width, barHeight, colour)
	}
}

// marks points out preemptions and wake-ups, unless they are too many to tell apart.
func (c *canvas) marks(thread *lane, y float64) {
	for _, kind := range []uthread.EventKind{uthread.Preempted, uthread.Woken} {
		var at []float64
		for _, s := range thread.spans {
			if s.began != nil && s.began.Kind == kind {
				at = append(at, c.x(s.from))
			}
		}
		for i, x := range at {
			if (i == 0 || x-at[i-1] >= markGap) && (i == len(at)-1 || at[i+1]-x >= markGap) {
				c.mark(kind, x, y)
			}
		}
	}
}

func (c *canvas) mark(kind uthread.EventKind, x, y float64) {
	if kind == uthread.Preempted {
		c.printf(`<path class="mark" d="M%.1f %.1fl-3.5-5.5h7z"/>`, x, y-barHeight/2+1.5)
	} else {
		c.printf(`<circle class="mark" cx="%.1f" cy="%.1f" r="2.8"/>`, x, y)
	}
}

func (c *canvas) legend(y float64) {
	x := float64(margin)
	label := func(width float64, text string) {
		c.text("", x+width+6, y, text)
		x += width + 6 + charWidth*float64(columns(text)) + 22
	}
	c.shape(uthread.Running, x, y, 26, neutral)
	if len(c.cpus) > 1 {
		c.text("inside", x+12.5, y, "n")
		label(26, "running on CPU n")
	} else {
		label(26, "running")
	}
	for _, state := range []uthread.State{uthread.Runnable, uthread.Blocked} {
		c.shape(state, x, y, 26, neutral)
		label(26, state.String())
	}
	c.mark(uthread.Preempted, x+4, y+9)
	label(8, "preempted")
	c.mark(uthread.Woken, x+4, y)
	label(8, "woken")
}
