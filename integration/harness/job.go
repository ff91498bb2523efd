// A job that uses what Go's runtime leans on: threads, signals, timers and child processes.
package main

import (
	"fmt"
	"os/exec"
	"time"
)

func main() {
	results := make(chan int)
	for _, number := range []int{20, 22} {
		go func(number int) {
			time.Sleep(10 * time.Millisecond)
			results <- number
		}(number)
	}
	output, err := exec.Command("echo", fmt.Sprint(<-results+<-results)).Output()
	if err != nil {
		panic(err)
	}
	fmt.Print(string(output))
}
