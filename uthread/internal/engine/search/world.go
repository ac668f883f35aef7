package search

// A World is an unmodified Go program.
type World interface{}
