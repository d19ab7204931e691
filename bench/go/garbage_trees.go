// collected/garbage_trees.bril as a Go programmer would write it.
package main

import (
	"fmt"
	"os"
	"strconv"
)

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

func main() {
	depth, _ := strconv.Atoi(os.Args[1])
	rounds, _ := strconv.Atoi(os.Args[2])
	total := 0
	for ; rounds > 0; rounds-- {
		total += count(build(depth))
	}
	fmt.Println(total)
}
