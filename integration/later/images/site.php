<?php
$worked = match ($_GET['task'] ?? '') {
    'session' => session_start(),
    'save' => file_put_contents(__DIR__ . '/upload', str_repeat('x', 1 << 20)),
    'database' => fsockopen('registry.test', 5432, $code, $message, 3),
    default => true,
};
echo $worked ? 'WORKED' : 'FAILED';
