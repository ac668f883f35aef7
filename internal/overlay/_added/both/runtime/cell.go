package runtime

import "unsafe"

// A thread's stack can move while it waits, so a value passes through a weftCell in the heap.
type weftCell struct {
	typ    *_type
	value  unsafe.Pointer
	lentTo int // one more than the index of a case, or 0
}

// weftCellsKept is how many a shadow keeps between waits.
const weftCellsKept = 8

// weftLend returns what a case of a wait must queue in place of elem. An operation that is not in a select is case 0.
func weftLend(gp *g, c *hchan, index int, elem unsafe.Pointer, sending bool) unsafe.Pointer {
	s := weftShadowOf(gp)
	if stack := &getg().stack; s == nil || uintptr(elem) < stack.lo || uintptr(elem) >= stack.hi {
		return elem
	} else if c.elemsize == 0 {
		return unsafe.Pointer(&zerobase)
	}
	cell := s.freeCell(c.elemtype)
	if cell.lentTo = index + 1; sending {
		typedmemmove(cell.typ, cell.value, elem)
	}
	return cell.value
}

func (s *weftShadow) freeCell(typ *_type) *weftCell {
	for i := range min(len(s.cells), weftCellsKept) {
		if cell := &s.cells[i]; cell.typ == typ && cell.lentTo == 0 {
			return cell
		}
	}
	s.cells = append(s.cells, weftCell{typ: typ, value: newobject(typ)})
	return &s.cells[len(s.cells)-1]
}

// weftCollect ends the loans of a wait, and completes the case that has won.
func weftCollect(gp *g, winner int, elem unsafe.Pointer, sending bool) {
	s := weftShadowOf(gp)
	if s == nil {
		return
	}
	for i := range s.cells {
		cell := &s.cells[i]
		if cell.lentTo == winner+1 && !sending {
			typedmemmove(cell.typ, elem, cell.value)
		}
		if cell.lentTo != 0 && cell.typ.Pointers() {
			typedmemclr(cell.typ, cell.value)
		}
		cell.lentTo = 0
	}
	if surplus := len(s.cells) - weftCellsKept; surplus > 0 {
		s.cells = append([]weftCell(nil), s.cells[surplus:]...)
	}
}
