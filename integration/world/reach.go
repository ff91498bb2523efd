// As reach.c, with Go's own resolver.
package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"syscall"
)

func reach(target string) string {
	address, protocol, isUDP := strings.Cut(target, "/")
	if !isUDP {
		protocol = "tcp"
	}
	colon := strings.LastIndex(address, ":")
	connection, err := net.Dial(protocol, net.JoinHostPort(address[:colon], address[colon+1:]))
	if err == nil {
		_, err = connection.Write([]byte("?"))
	}
	var lookup *net.DNSError
	switch {
	case errors.As(err, &lookup) && lookup.IsNotFound:
		return "unknown"
	case errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, syscall.EPERM):
		return "refused"
	case err != nil:
		return err.Error()
	}
	answer := make([]byte, 100)
	length, _ := connection.Read(answer)
	return string(answer[:length])
}

func main() {
	for _, target := range os.Args[1:] {
		fmt.Printf("%s=%s\n", target, reach(target))
	}
}
