package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * The Varve under test: the tarball that Maven has just built, unpacked under a path with a space.
 * Outside Maven, as in an IDE, it is the checkout with the test's own class path.
 */
final class Installation {
  static final Path CHECKOUT = Path.of("../..").toAbsolutePath().normalize();

  private static final String TARBALL = System.getProperty("varve.tarball");
  private static Path unpacked;

  private Installation() {}

  static boolean isPackaged() {
    return TARBALL != null;
  }

  static synchronized Path home() throws Exception {
    if (!isPackaged()) {
      return CHECKOUT;
    }
    if (unpacked == null) {
      Path directory = Path.of(TARBALL).resolveSibling("unpacked here");
      if (Files.exists(directory)) {
        MoreFiles.deleteRecursively(directory, RecursiveDeleteOption.ALLOW_INSECURE);
      }
      Files.createDirectories(directory);
      Process tar =
          new ProcessBuilder("tar", "-xzf", TARBALL, "--strip-components=1")
              .directory(directory.toFile())
              .start();
      assertThat(tar.waitFor()).as("the status of tar").isZero();
      unpacked = directory;
    }
    return unpacked;
  }
}
