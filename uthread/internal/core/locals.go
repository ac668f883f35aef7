package core

// A LocalKey stands, by its address, for a variable of which each thread has its own copy.
type LocalKey struct{ _ byte }

// locals maps a thread's keys to its values. Most threads have a few, which are quicker to search than to hash.
type locals struct {
	few  []local
	rest map[*LocalKey]any
}

type local struct {
	key   *LocalKey
	value any
}

const fewLocals = 8

// Local returns the calling thread's value for key, or nil. It is for the program.
func (t *TCB) Local(key *LocalKey) any {
	t.EnterScheduler()
	defer t.LeaveScheduler()
	if t.extra == nil {
		return nil
	}
	for _, l := range t.extra.locals.few {
		if l.key == key {
			return l.value
		}
	}
	return t.extra.locals.rest[key]
}

// AddLocal gives the calling thread a value for a key that has none. It is for the program.
func (t *TCB) AddLocal(key *LocalKey, value any) {
	t.EnterScheduler()
	defer t.LeaveScheduler()
	switch ls := &t.ownExtra().locals; {
	case len(ls.few) < fewLocals:
		ls.few = append(ls.few, local{key, value})
	case ls.rest == nil:
		ls.rest = map[*LocalKey]any{key: value}
	default:
		ls.rest[key] = value
	}
}
