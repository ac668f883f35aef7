//go:build race

package weft

// swapRace, by being defined, makes the assembly swap race contexts along with stacks.
const swapRace = true //nolint:unused // by the assembly
