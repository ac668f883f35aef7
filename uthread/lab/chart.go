package lab

import (
	"errors"
	"fmt"
	"html"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/weft/weft/uthread/internal/svg"
)

// Sizes in pixels.
const (
	chartWidth  = 880
	chartMargin = 16
	panelWidth  = 350
	panelTop    = 62
	panelBottom = 342
	lineHeight  = 20
)

// WriteSVG draws the mean and the 99th percentile of turnaround against load, on a logarithmic scale. For one CPU with no cost for a
// switch, and two or more loads below 1, it adds the means that queueing theory expects. The picture needs no other file or script.
func (c *Curves) WriteSVG(w io.Writer) error {
	if len(c.Loads) == 0 {
		return errors.New("lab: there are no curves to draw")
	}
	means := c.series(func(r *Metrics) time.Duration { return r.Turnaround.Mean })
	tails := c.series(func(r *Metrics) time.Duration { return r.Turnaround.P99 })
	means = append(c.theorySeries(), means...)
	places, bottom := legendPlaces(means)

	canvas := svg.Begin(w, chartWidth, bottom+chartMargin+4, "Turnaround against load")
	canvas.Text("dim", chartMargin, chartMargin+6, c.title)
	newPanel(canvas, 72, means).draw("mean turnaround", means)
	newPanel(canvas, chartWidth/2+66, tails).draw("99th percentile of turnaround", tails)
	for i, s := range means {
		at := places[i]
		canvas.Printf(`<path %s d="M%.1f %.1fh28"/>`, s.stroke(), at.x, at.y)
		s.dot(canvas, point{at.x + 14, at.y}, s.name)
		canvas.Text("", at.x+34, at.y, s.name)
	}
	return canvas.End()
}

type point struct{ x, y float64 }

// A series is one line. Its points are loads and nanoseconds.
type series struct {
	name   string
	index  int     // among the policies
	radius float64 // of its dots, so that one drawn over another leaves that showing
	dashes string  // if it is theory
	points []point
}

func (c *Curves) series(timeOf func(*Metrics) time.Duration) (all []series) {
	for i, p := range c.Policies {
		s := series{name: caption(p.Name), index: i, radius: 2.4 + 0.9*float64((len(c.Policies)-1-i)%4)}
		for j := range min(len(p.Points), len(c.Loads)) {
			s.points = append(s.points, point{c.Loads[j], float64(max(timeOf(&p.Points[j]), 1))})
		}
		all = append(all, s)
	}
	return all
}

// caption makes a name fit for the legend.
func caption(name string) string {
	const longest = 60
	runes := []rune(strings.Map(func(r rune) rune {
		if unprintable(r) {
			return utf8.RuneError
		}
		return r
	}, name))
	if len(runes) > longest {
		return string(runes[:longest]) + "…"
	}
	return string(runes)
}

// theorySeries goes as far as the highest load that is below 1.
func (c *Curves) theorySeries() []series {
	const steps = 60
	last := len(c.Loads) - 1
	for last >= 0 && c.Loads[last] >= 1 {
		last--
	}
	if c.theory == nil || last < 1 {
		return nil
	}
	all := []series{{name: "FIFO in theory", dashes: "7 4"}, {name: "processor sharing in theory", dashes: "2 3"}}
	for i := range steps + 1 {
		load := c.Loads[0] + (c.Loads[last]-c.Loads[0])*float64(i)/steps
		fifo, shared := c.theory.meanTurnarounds(load)
		all[0].points, all[1].points = append(all[0].points, point{load, fifo}), append(all[1].points, point{load, shared})
	}
	return all
}

func (s *series) colour() string { return svg.Palette[s.index%len(svg.Palette)] }

func (s *series) stroke() string {
	if s.dashes != "" {
		return fmt.Sprintf(`fill="none" stroke="#8b949e" stroke-width="4" stroke-dasharray="%s"`, s.dashes)
	}
	return fmt.Sprintf(`fill="none" stroke="%s" stroke-width="1.5"`, s.colour())
}

// dot marks a point that was measured. Once the colours run out they come round again, hollow.
func (s *series) dot(c svg.Canvas, at point, title string) {
	fill := s.colour()
	if s.index/len(svg.Palette)%2 == 1 {
		fill = "#fff"
	}
	if s.dashes == "" {
		c.Printf(`<circle cx="%.1f" cy="%.1f" r="%.1f" fill="%s" stroke="%s"><title>%s</title></circle>`,
			at.x, at.y, s.radius, fill, s.colour(), html.EscapeString(title))
	}
}

// legendPlaces lays the names out in lines, and returns where each goes and where the last line is.
func legendPlaces(all []series) (places []point, bottom float64) {
	at := point{chartMargin, panelBottom + 3*lineHeight}
	for _, s := range all {
		width := 56 + svg.CharWidth*float64(utf8.RuneCountInString(s.name))
		if at.x+width > chartWidth && at.x > chartMargin {
			at = point{chartMargin, at.y + lineHeight}
		}
		places = append(places, at)
		at.x += width
	}
	return places, at.y
}

// A panel is one of the two plots.
type panel struct {
	svg.Canvas
	left  float64
	loads []float64 // of the grid, from the left, at even steps
	times []float64 // of the grid, from the bottom; each is 1, 2 or 5 times a power of ten
}

func newPanel(c svg.Canvas, left float64, all []series) *panel {
	least, most, low, high := math.Inf(1), 0.0, math.Inf(1), 0.0
	for _, s := range all {
		for _, p := range s.points {
			least, most, low, high = min(least, p.x), max(most, p.x), min(low, p.y), max(high, p.y)
		}
	}
	if least >= 0.9999*most { // there is one load, or as good as
		least, most = 0, max(1.2*most, 1e-9)
	}
	const slack = 1e-9
	p, step := &panel{Canvas: c, left: left}, roundUp((most-least)/6)
	for i := math.Floor(least/step + slack); len(p.loads) < 2 || i < most/step-slack+1; i++ {
		p.loads = append(p.loads, i*step)
	}
	for t := 1.0; len(p.times) < 2 || p.times[len(p.times)-1] < high; t = roundUp(1.5 * t) {
		if t <= min(low, high) {
			p.times = p.times[:0]
		}
		p.times = append(p.times, t)
	}
	return p
}

// roundUp returns the least of 1, 2 or 5 times a power of ten that is at least x.
func roundUp(x float64) float64 {
	power := math.Pow10(int(math.Floor(math.Log10(x))))
	for _, factor := range []float64{1, 2, 5} {
		if factor*power >= x {
			return factor * power
		}
	}
	return 10 * power
}

func (p *panel) place(at point) point {
	low, high := p.times[0], p.times[len(p.times)-1]
	least, most := p.loads[0], p.loads[len(p.loads)-1]
	return point{p.left + panelWidth*(at.x-least)/(most-least), panelBottom - (panelBottom-panelTop)*math.Log(at.y/low)/math.Log(high/low)}
}

func (p *panel) draw(title string, all []series) {
	const roomFor = 16 // lines of the grid; if there are more, only every third is drawn
	p.Text("", p.left, panelTop-16, title)
	for i, t := range p.times {
		if y, label := p.place(point{0, t}).y, time.Duration(t).String(); len(p.times) <= roomFor || i%3 == 0 {
			if t >= float64(time.Second) {
				label = strconv.FormatFloat(t/1e9, 'g', -1, 64) + "s"
			}
			p.Printf(`<path class="grid" d="M%.1f %.1fh%d"/>`, p.left, y, panelWidth)
			p.Text("dim", p.left-6-svg.CharWidth*float64(utf8.RuneCountInString(label)), y, label)
		}
	}
	for _, load := range p.loads {
		x, label := p.place(point{load, 1}).x, strconv.FormatFloat(load, 'g', 4, 64)
		p.Printf(`<path class="grid" d="M%.1f %dV%d"/>`, x, panelTop, panelBottom)
		p.Text("dim", x-svg.CharWidth*float64(len(label))/2, panelBottom+14, label)
	}
	p.Text("dim", p.left+panelWidth/2-2*svg.CharWidth, panelBottom+32, "load")
	for _, s := range all {
		var path strings.Builder
		for _, at := range s.points {
			fmt.Fprintf(&path, " %.1f,%.1f", p.place(at).x, p.place(at).y)
		}
		p.Printf(`<polyline %s points="%s"/>`, s.stroke(), strings.TrimSpace(path.String()))
		for _, at := range s.points {
			s.dot(p.Canvas, p.place(at), fmt.Sprintf("%s at %v: %v", s.name, at.x, time.Duration(at.y).Round(time.Microsecond)))
		}
	}
}
