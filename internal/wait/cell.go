package wait

// A cell is one entry in a waiter's list of typed values.
type cell struct {
	value any
	next  *cell
}

// Cell returns w's own T, for a value that passes between a waiter and its waker. It allocates only the
// first time that w needs a T. Whoever takes the value out must clear it.
func Cell[T any](w *Waiter) *T {
	if value := findCell[T](w); value != nil {
		return value
	}
	typed := &struct {
		cell
		value T
	}{}
	typed.cell = cell{&typed.value, w.cells}
	w.cells = &typed.cell
	return &typed.value
}

func findCell[T any](w *Waiter) *T {
	for c := w.cells; c != nil; c = c.next {
		if value, ok := c.value.(*T); ok {
			return value
		}
	}
	return nil
}
