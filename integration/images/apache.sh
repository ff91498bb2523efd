#!/bin/sh
set -e
rm -f /usr/local/apache2/logs/httpd.pid
exec apache2 -f /usr/local/apache2/httpd.conf -DFOREGROUND
