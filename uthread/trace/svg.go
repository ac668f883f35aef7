package trace

import (
	"cmp"
	"fmt"
	"html"
	"io"
	"math"
	"slices"
	"time"

	"github.com/weft/weft/uthread"
	"github.com/weft/weft/uthread/internal/svg"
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
	charWidth  = svg.CharWidth
	markGap    = 7 // the least distance between two marks of a kind
)

const neutral = "#6e7781"

// WriteSVG draws t as a picture with a lane for each CPU and each thread, which needs no other file or script.
// Of more than 48 threads it gives lanes to those that ran longest. Detail finer than a pixel is left out.
func (t *Trace) WriteSVG(w io.Writer) error {
	l, err := t.picture()
	if err != nil {
		return err
	}
	const labelLimit = 24
	bottom := float64(margin + (len(l.cpus)+len(l.threads))*laneHeight + groupGap)
	notesTop := float64(margin)
	if len(l.threads) > 0 {
		notesTop = bottom + 3*lineHeight
	}
	if l.marked() {
		notesTop += laneHeight
	}
	height := notesTop + float64(len(l.remarks)*lineHeight) + margin - 4

	c := canvas{svg.Begin(w, svgWidth, height, "Timeline of threads and CPUs"), l, margin + charWidth*float64(l.labelColumns(labelLimit)) + 12}
	if len(l.threads) > 0 {
		c.axis(bottom)
		y := float64(margin + laneHeight/2)
		for _, cpu := range l.cpus {
			c.Text("dim", margin, y, cpu.label)
			c.Printf(`<rect class="idle" x="%.1f" y="%.1f" width="%.1f" height="%d"/>`, c.left, y-barHeight/2, plotRight-c.left, barHeight)
			c.spans(cpu, y, func(s *span) string { return s.thread.label })
			y += laneHeight
		}
		y += groupGap
		for _, thread := range l.threads {
			c.Text("", margin, y, shorten(thread.label, labelLimit))
			c.spans(thread, y, c.cpuNumber)
			c.marks(thread, y)
			c.jobMarks(thread, y)
			y += laneHeight
		}
		c.legend(bottom + 2.4*lineHeight)
	}
	for i, note := range l.remarks {
		c.Text("dim", margin, notesTop+(float64(i)+0.5)*lineHeight, note)
	}
	return c.End()
}

// A canvas draws a timeline. Every y is the middle of a lane.
type canvas struct {
	svg.Canvas
	*timeline
	left float64
}

func (c *canvas) x(at time.Duration) float64 {
	return c.left + (plotRight-c.left)*float64(at-c.start)/float64(c.end-c.start)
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
		c.Printf(`<path class="grid" d="M%.1f %dV%.1f"/>`, x, margin, bottom+4)
		c.Text("dim", min(max(x-half, 4), svgWidth-4-2*half), bottom+14, stamp)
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
			c.Printf(`<g><title>%s: %s, %s to %s</title>`, html.EscapeString(shorten(s.thread.label, 100)),
				html.EscapeString(shorten(s.what(), 100)), c.stamp(s.from), c.stamp(s.to))
			c.shape(state, from, y, width, svg.Palette[s.thread.index%len(svg.Palette)])
			if text, room := caption(s), int((width-3)/charWidth); state == uthread.Running && text != "" && room >= min(columns(text), 4) {
				c.Text("inside", from+width/2, y, shorten(text, max(room, 1)))
			}
			c.Printf(`</g>`)
		}
	}
}

func (c *canvas) shape(state uthread.State, x, y, width float64, colour string) {
	switch state {
	case uthread.Blocked:
		c.Printf(`<path class="blocked" d="M%.1f %.1fh%.1f"/>`, x, y, width)
	case uthread.Runnable:
		c.Printf(`<rect class="runnable" x="%.1f" y="%.1f" width="%.1f" height="6" fill="%s"/>`, x, y-3, width, colour)
	default:
		if width > 4 {
			width-- // parts it from the next run
		}
		c.Printf(`<rect x="%.1f" y="%.1f" width="%.1f" height="%d" rx="1.5" fill="%s"/>`, x, y-barHeight/2, width, barHeight, colour)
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
		c.Printf(`<path class="mark" d="M%.1f %.1fl-3.5-5.5h7z"/>`, x, y-barHeight/2+1.5)
	} else {
		c.Printf(`<circle class="mark" cx="%.1f" cy="%.1f" r="2.8"/>`, x, y)
	}
}

// jobMarks draws a periodic thread's releases, deadlines and misses, leaving out any that would cover one of its kind.
func (c *canvas) jobMarks(thread *lane, y float64) {
	var drawn [len(markNames)]float64
	missesLast := func(a, b uthread.Note) int { return cmp.Compare(a.Kind, b.Kind) }
	for _, m := range slices.SortedStableFunc(slices.Values(thread.marks), missesLast) {
		if x := c.x(m.Time); math.Abs(x-drawn[m.Kind]) >= markGap {
			drawn[m.Kind] = x
			c.Printf(`<g><title>%s at %s</title>`, markNames[m.Kind], c.stamp(m.Time))
			c.jobMark(m.Kind, x, y)
			c.Printf(`</g>`)
		}
	}
}

func (c *canvas) jobMark(kind uthread.NoteKind, x, y float64) {
	switch kind {
	case uthread.Released:
		c.Printf(`<path class="mark" d="M%.1f %.1fl3 5h-2.4v17h-1.2v-17h-2.4z"/>`, x, y-12)
	case uthread.Due:
		c.Printf(`<path class="mark" d="M%.1f %.1fl3-5h-2.4v-17h-1.2v17h-2.4z"/>`, x, y+12)
	default:
		c.Printf(`<path stroke="#f0303f" stroke-width="2.5" d="M%.1f %.1fl10 10m0-10l-10 10"/>`, x-5, y-5)
	}
}

func (c *canvas) legend(y float64) {
	x := float64(margin)
	label := func(width float64, text string) {
		c.Text("", x+width+6, y, text)
		x += width + 6 + charWidth*float64(columns(text)) + 22
	}
	c.shape(uthread.Running, x, y, 26, neutral)
	if len(c.cpus) > 1 {
		c.Text("inside", x+12.5, y, "n")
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
	x, y = margin, y+laneHeight
	for kind := uthread.Released; c.marked() && kind <= uthread.Missed; kind++ {
		c.jobMark(kind, x+5, y)
		label(10, markNames[kind])
	}
}
