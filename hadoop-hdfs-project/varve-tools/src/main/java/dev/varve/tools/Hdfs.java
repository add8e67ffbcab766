package dev.varve.tools;

import java.io.IOException;
import java.nio.file.FileSystemException;
import java.util.Arrays;
import org.apache.hadoop.classification.InterfaceAudience;

/** The entry point of {@code bin/hdfs}. */
@InterfaceAudience.Private
public final class Hdfs {
  private static final int EXIT_FAILURE = 1;
  private static final int EXIT_USAGE = 2;

  private Hdfs() {}

  public static void main(String[] args) throws Exception {
    if (args.length == 0 || OptionReader.isHelp(args[0]) || args[0].equals("help")) {
      (args.length == 0 ? System.err : System.out).print(Subcommands.usage());
      System.exit(args.length == 0 ? EXIT_USAGE : 0);
    }
    Logging.configure();
    String name = "hdfs";
    try {
      Subcommands.Program program = Subcommands.find(args[0]);
      name += " " + args[0];
      program.run(Arrays.copyOfRange(args, 1, args.length));
    } catch (CommandLineException e) {
      fail(name, e.getMessage() + "; see '" + name + " --help'", EXIT_USAGE);
    } catch (IOException | IllegalArgumentException e) {
      fail(name, describe(e), EXIT_FAILURE);
    }
  }

  private static String describe(Throwable failure) {
    // The message of a FileSystemException is often only a path, so show its class too.
    return failure instanceof FileSystemException || failure.getMessage() == null
        ? failure.toString()
        : failure.getMessage();
  }

  private static void fail(String name, String message, int status) {
    System.err.println(name + ": " + message.strip().replaceAll("\\s*\\R\\s*", " "));
    System.exit(status);
  }
}
