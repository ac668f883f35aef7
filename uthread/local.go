package uthread

// A Local is a variable of which each thread has its own copy, at first the zero value. The copies are dropped
// as their threads end. Its methods panic outside a thread. It must not be copied after first use.
type Local[T any] struct {
	_ noCopy
	_ byte // gives each Local an address of its own
}

// locals maps a thread's Locals to pointers to its values. Most threads have a few, which are quicker to search.
type locals struct {
	few  []local
	rest map[any]any
}

type local struct{ key, value any }

const fewLocals = 8

func (ls *locals) add(key, value any) {
	switch {
	case len(ls.few) < fewLocals:
		ls.few = append(ls.few, local{key, value})
	case ls.rest == nil:
		ls.rest = map[any]any{key: value}
	default:
		ls.rest[key] = value
	}
}

// Get returns the calling thread's value.
func (l *Local[T]) Get() (value T) {
	if p := l.find(mustBeThread("Local.Get")); p != nil {
		value = *p
	}
	return value
}

// Set changes the calling thread's value.
func (l *Local[T]) Set(value T) {
	t := mustBeThread("Local.Set")
	p := l.find(t)
	if p == nil {
		p = new(T)
		t.enter()
		t.ownRare().locals.add(l, p)
		t.leave()
	}
	*p = value
}

func (l *Local[T]) find(t *task) *T {
	t.enter()
	defer t.leave()
	if t.rare == nil {
		return nil
	}
	for _, entry := range t.rare.locals.few {
		if key, ok := entry.key.(*Local[T]); ok && key == l {
			return entry.value.(*T)
		}
	}
	p, _ := t.rare.locals.rest[l].(*T)
	return p
}

// noCopy makes go vet report a copy.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}
