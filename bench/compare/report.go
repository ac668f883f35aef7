package main

import (
	"fmt"
	"html"
	"math"
	"strings"
)

// A ratio is a peer's figure divided by weft's, so above 1 weft is ahead.
type ratio struct {
	peer         string
	value, times float64
}

func (r row) ratios(s samples) (own float64, all []ratio, ok bool) {
	own, ok = s.median(r.name(r.own), r.unit)
	for _, peer := range r.peers {
		if value, measured := s.median(r.name(peer), r.unit); measured && own > 0 && value > 0 {
			all = append(all, ratio{peer, value, value / own})
		}
	}
	return own, all, ok
}

func threeDigits(value float64) string {
	if value == 0 {
		return "0"
	}
	return fmt.Sprintf("%.*f", max(0, 2-int(math.Floor(math.Log10(math.Abs(value))))), value)
}

func amount(value float64, unit string) string {
	switch {
	case strings.HasPrefix(unit, "B/"):
		return fmt.Sprintf("%.0f B", value)
	case !strings.Contains(unit, "ns/") && !strings.HasSuffix(unit, "-ns"):
		return threeDigits(value)
	case value >= 1e6:
		return threeDigits(value/1e6) + " ms"
	case value >= 1e3:
		return threeDigits(value/1e3) + " µs"
	}
	return threeDigits(value) + " ns"
}

// summary gives the geometric mean of the ratios to Go that have been measured, and the worst of them.
func summary(sections []section, s samples) string {
	logs, count, behind, worst, worstTitle := 0.0, 0, 0, math.Inf(1), ""
	for _, section := range sections {
		for _, r := range section.rows {
			_, ratios, _ := r.ratios(s)
			if len(ratios) == 0 || ratios[0].peer != "go" {
				continue
			}
			times := ratios[0].times
			if logs, count = logs+math.Log(times), count+1; times < 1 {
				behind++
			}
			if times < worst {
				worst, worstTitle = times, r.title
			}
		}
	}
	if count == 0 {
		return ""
	}
	return fmt.Sprintf("Over %d rows of speed, the geometric mean is %s× Go's. weft is behind in %d, and the worst is %s×: %s.\n",
		count, threeDigits(math.Exp(logs/float64(count))), behind, threeDigits(worst), worstTitle)
}

// table returns Markdown.
func table(rows []row, s samples) string {
	var text strings.Builder
	text.WriteString("| workload | weft | peers, and their figure ÷ weft's |\n|---|---|---|\n")
	for _, r := range rows {
		own, ratios, ok := r.ratios(s)
		if !ok {
			continue
		}
		var peers []string
		for _, p := range ratios {
			peers = append(peers, fmt.Sprintf("%s %s (%s×)", peerTitles[p.peer], amount(p.value, r.unit), threeDigits(p.times)))
		}
		fmt.Fprintf(&text, "| %s | %s | %s |\n", r.title, amount(own, r.unit), strings.Join(peers, "; "))
	}
	return text.String()
}

var peerColours = map[string]string{"go": "#0087a8", "fiber": "#d9730d", "fcontext": "#d9730d", "pthreads": "#7b5cb8", "signal": "#7b5cb8"}

// draw returns an SVG chart of the ratios, on a logarithmic scale.
func draw(rows []row, s samples) string {
	const (
		width, labels, top  = 960, 350, 56
		barHeight, gap      = 14, 7
		least, most, decade = 0.1, 1000, 115
	)
	x := func(times float64) float64 { return labels + decade*math.Log10(min(max(times, least), most)/least) }
	var bars strings.Builder
	y := top
	for _, r := range rows {
		_, ratios, _ := r.ratios(s)
		if len(ratios) == 0 {
			continue
		}
		fmt.Fprintf(&bars, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", labels-8, y+11, html.EscapeString(r.title))
		for _, p := range ratios {
			from, to := min(x(1), x(p.times)), max(x(1), x(p.times))
			fmt.Fprintf(&bars, `<rect x="%.1f" y="%d" width="%.1f" height="%d" fill="%s"/>`, from, y+1, max(to-from, 1), barHeight-2, peerColours[p.peer])
			fmt.Fprintf(&bars, `<text x="%.1f" y="%d" font-size="11">%s× %s</text>`+"\n", to+4, y+11, threeDigits(p.times), peerTitles[p.peer])
			y += barHeight
		}
		y += gap
	}

	var svg strings.Builder
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", width, y+gap)
	fmt.Fprintf(&svg, `<rect width="100%%" height="100%%" fill="#fff"/><text x="%d" y="22" font-size="14">Each peer's cost divided by weft's: right of 1× weft is ahead</text>`+"\n", labels)
	for times := least; times <= most; times *= 10 {
		fmt.Fprintf(&svg, `<path d="M%.1f %dV%d" stroke="#ddd"/><text x="%.1f" y="%d" text-anchor="middle">%g×</text>`+"\n", x(times), top-6, y, x(times), top-10, times)
	}
	return svg.String() + bars.String() + "</svg>\n"
}
