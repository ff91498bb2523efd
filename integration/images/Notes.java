import com.sun.net.httpserver.HttpServer;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;

/** Keeps what is PUT in its data folder, by way of a temporary file, and serves it. */
public class Notes {
  public static void main(String[] args) throws Exception {
    HttpServer server = HttpServer.create(new InetSocketAddress(8080), 0);
    server.createContext("/", exchange -> {
      Path note = Path.of("data", "note");
      if (exchange.getRequestMethod().equals("PUT")) {
        Path upload = Files.write(Files.createTempFile("upload", null), exchange.getRequestBody().readAllBytes());
        Files.move(upload, note, java.nio.file.StandardCopyOption.REPLACE_EXISTING);
      }
      exchange.sendResponseHeaders(200, 0);
      if (Files.exists(note)) Files.copy(note, exchange.getResponseBody());
      exchange.close();
    });
    server.start();
  }
}
