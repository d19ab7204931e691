// The trees of the programs in collected/.
package main

type node struct {
	isInner     bool
	left, right *node
}

func build(depth int) *node {
	if depth == 0 {
		return &node{}
	}
	return &node{true, build(depth - 1), build(depth - 1)}
}

func count(tree *node) int {
	if !tree.isInner {
		return 1
	}
	return 1 + count(tree.left) + count(tree.right)
}
