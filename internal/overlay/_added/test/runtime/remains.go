package runtime

import (
	"internal/stringslite"
	"unsafe"
)

// What is left when a run is over.

func weftStates() []weftState {
	states := make([]weftState, len(weftThreads))
	for i, s := range weftThreads {
		switch {
		case s.ended || i == 0:
		case !s.blocked || s.awaitsTimer():
			states[i] = weftRunnable
		case s.waitreason.isMutexWait():
			states[i] = weftLocking
		default:
			states[i] = weftWaiting
		}
	}
	return states
}

func (s *weftShadow) awaitsTimer() bool {
	for sg := s.waiting; sg != nil && sg.c.get() != nil; sg = sg.waitlink {
		if t := sg.c.get().timer; t != nil && t.when != 0 {
			return true
		}
	}
	return s.waitreason == waitReasonSleep
}

func weftForget(thread uint64) (objects []unsafe.Pointer) {
	s := weftThreads[thread-1]
	first := s.waiting
	defer func() { s.ended, s.waiting, s.cells, s.fn, s.sudog = true, nil, nil, nil, sudog{} }()
	if first == nil {
		return nil
	} else if first.c.get() == nil {
		object := first.elem.get()
		if s.waitreason == waitReasonSyncCondWait {
			(*notifyList)(object).weftClear()
		} else if s.blocked {
			weftClearSemaphore((*uint32)(object))
		}
		return append(objects, object)
	}
	for sg := first; sg != nil; sg = sg.waitlink {
		c := sg.c.get()
		lock(&c.lock)
		c.sendq.weftForget(sg)
		c.recvq.weftForget(sg)
		unlock(&c.lock)
		objects = append(objects, unsafe.Pointer(c))
	}
	return objects
}

func (q *waitq) weftForget(sg *sudog) {
	if sg.prev != nil && sg.next != nil || q.first == sg || q.last == sg {
		q.dequeueSudoG(sg)
	}
}

// weftClear takes out every waiter, since those of a run are all dropped together.
func (l *notifyList) weftClear() {
	lock(&l.lock)
	l.head, l.tail, l.notify = nil, nil, l.wait.Load()
	unlock(&l.lock)
}

// weftClearSemaphore does the same.
func weftClearSemaphore(address *uint32) {
	root := semtable.rootFor(address)
	lock(&root.lock)
	for {
		sg, _, _ := root.dequeue(address)
		if sg == nil {
			break
		}
		root.nwait.Add(-1)
		sg.g.waiting = sg // dequeue has cleared these, which say what its thread was waiting for
		sg.elem.set(unsafe.Pointer(address))
	}
	unlock(&root.lock)
}

func weftEnd() {
	for i, s := range weftThreads {
		if !s.ended {
			weftForget(uint64(i + 1))
		}
	}
	clear(weftThreads)
	weftThreads, weftWoken, weftFirstStart, weftLastStart = weftThreads[:0], gQueue{}, nil, nil

	ts := &weftTimers
	ts.lock()
	for _, entry := range ts.heap {
		t := entry.timer
		t.lock()
		t.ts, t.state, t.when, t.blocked = nil, 0, 0, 0
		t.unlock()
	}
	ts.heap = nil
	ts.zombies.Store(0)
	ts.minWhenHeap.Store(0)
	ts.minWhenModified.Store(0)
	ts.unlock()
}

func weftOutsiders() (found bool) {
	forEachG(func(gp *g) {
		status := readgstatus(gp) &^ _Gscan
		found = found || status != _Gdead && status != _Gdeadextra && gp.goid != 1 && !isSystemGoroutine(gp, false) && !weftIsWefts(gp)
	})
	return found
}

func weftLinks(prefix string) bool {
	names := firstmoduledata.funcnametab
	return stringslite.Index(unsafe.String(&names[0], len(names)), "\x00"+prefix) >= 0
}
