package policy

import "math"

// A decay sums up any number of the steps recent = factor*recent + nice, so that BSD can apply them to
// a task all at once, when it next looks at that task.
//
// Let unit be what the steps do to 0 with a nice of 1. Then a step just multiplies recent - nice*unit by
// its factor, and many steps multiply it by the product of theirs.
//
// The float64 conversions of products, here and in BSD, forbid a fused multiply-add, which would make
// a simulated run differ between architectures.
type decay struct {
	unit float64
	frac float64 // the product of all factors is frac * 2**exp; a float64 alone would soon underflow
	exp  int
}

var noDecay = decay{frac: 1}

// negligible stands in for a factor of 0, which could not be divided out again.
const negligible = 0x1p-64

func (d *decay) step(factor float64) {
	frac, exp := math.Frexp(d.frac * max(factor, negligible))
	*d = decay{unit: float64(factor*d.unit) + 1, frac: frac, exp: d.exp + exp}
}

// since applies to recent the steps that d has taken since it was equal to then.
func (d *decay) since(then decay, recent float64, nice int) float64 {
	product := math.Ldexp(d.frac/then.frac, d.exp-then.exp)
	n := float64(nice)
	return float64((recent-float64(n*then.unit))*product) + float64(n*d.unit)
}
