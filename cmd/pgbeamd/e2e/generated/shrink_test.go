package generated

import (
	"slices"
	"time"
)

// shrink leaves out steps, and then parts of steps, for as long as a difference
// remains and time is left. It reports false if a new daemon shows none at all.
func (a *arena) shrink(found outcome) (outcome, bool) {
	best := a.replay(found.steps)
	if best.difference == "" {
		return found, false
	}
	deadline := time.Now().Add(*shrinkFor)
	try := func(steps []step) bool {
		if time.Now().After(deadline) {
			return false
		}
		o := a.replay(steps)
		smaller := o.difference != "" && size(o.steps) < size(best.steps)
		if smaller {
			best = o
		}
		return smaller
	}
	for before := 0; before != size(best.steps); {
		before = size(best.steps)
		for chunk := (len(best.steps) + 1) / 2; chunk > 0; chunk /= 2 {
			for end := len(best.steps); end > 0; end = min(end-chunk, len(best.steps)) {
				try(slices.Delete(slices.Clone(best.steps), max(0, end-chunk), end))
			}
		}
		for i := 0; i < len(best.steps); i++ {
			for j := 0; i < len(best.steps) && j < len(best.steps[i].parts) && len(best.steps[i].parts) > 1; j++ {
				if try(withoutPart(best.steps, i, j)) {
					j--
				}
			}
		}
	}
	return best, true
}

func withoutPart(steps []step, i, j int) []step {
	steps = slices.Clone(steps)
	steps[i].parts = slices.Delete(slices.Clone(steps[i].parts), j, j+1)
	return steps
}

func size(steps []step) (n int) {
	for _, s := range steps {
		n += 1 + len(s.parts)
	}
	return n
}
