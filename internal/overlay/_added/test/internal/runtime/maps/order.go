package maps

import (
	"internal/abi"
	"unsafe"
)

// The order of a large map follows from its keys' hashes, and those of addresses differ from run to run. So in a run of a search such keys
// are listed in the order in which they were put in, and then shuffled.

// Weft is set by package runtime.
var Weft struct {
	InRun    func() bool
	Rand     func() uint64
	Inserted func(hash uintptr)
	Arrange  func(hashes []uintptr) (order []int)
}

func weftRand() uint64 {
	if Weft.Rand == nil {
		return 0
	}
	return Weft.Rand()
}

func weftOrders(typ *abi.MapType) bool {
	return typ.Key.Pointers() && typ.Key.Kind() != abi.String && Weft.InRun != nil && Weft.InRun()
}

func weftInserting(typ *abi.MapType, key unsafe.Pointer) {
	if weftOrders(typ) {
		Weft.Inserted(typ.Hasher(key, 0))
	}
}

func weftInsertingPointer(typ *abi.MapType, key unsafe.Pointer) {
	weftInserting(typ, abi.NoEscape(unsafe.Pointer(&key)))
}

// An Iter whose dirIdx is weftListed has a weftList in place of its group, since the compiler allows it no more fields.
const weftListed = -2

type weftList struct{ keys []unsafe.Pointer }

// weftList ends Init.
func (it *Iter) weftList() {
	if it.dirIdx < 0 || !weftOrders(it.typ) {
		return
	}
	var keys []unsafe.Pointer
	var hashes []uintptr
	walk := *it
	for walk.Next(); walk.key != nil; walk.Next() {
		key := newobject(it.typ.Key)
		if typedmemmove(it.typ.Key, key, walk.key); !it.typ.Key.Equal(key, key) { // a NaN, which no lookup would find
			return
		}
		keys, hashes = append(keys, key), append(hashes, it.typ.Hasher(key, 0))
	}
	list, order := new(weftList), Weft.Arrange(hashes)
	for i, n := range order {
		j := weftRand() % uint64(i+1)
		list.keys = append(list.keys, keys[n])
		list.keys[i], list.keys[j] = list.keys[j], list.keys[i]
	}
	it.dirIdx, it.group.data = weftListed, unsafe.Pointer(list)
}

// weftNext is Next, and passes over the keys that have been deleted.
func (it *Iter) weftNext() {
	list := (*weftList)(it.group.data)
	for found := false; !found; list.keys = list.keys[1:] {
		if len(list.keys) == 0 {
			it.key, it.elem = nil, nil
			return
		}
		it.key, it.elem, found = it.m.getWithKey(it.typ, list.keys[0])
	}
}
