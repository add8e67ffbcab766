package dev.varve.namenode;

import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.migration.FsImageImporter;
import dev.varve.namenode.settings.FormatGuards;
import dev.varve.namenode.settings.NameNodeSettings;
import dev.varve.namenode.settings.StrictConfiguration;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Clock;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;

/**
 * Creates a file system in a store, either empty or from an Apache fsimage, and reads its identity
 * back when a NameNode starts.
 */
@InterfaceAudience.Private
public final class StoreFormatter {
  public static final String URL_KEY = "dfs.varve.store.url";

  private StoreFormatter() {}

  /**
   * Formats the store.
   *
   * @param force whether to erase a file system that is there, rather than refuse
   */
  public static void format(Configuration settings, FileSystemIdentity identity, boolean force)
      throws IOException {
    StrictConfiguration conf = new StrictConfiguration(settings);
    FormatGuards guards = FormatGuards.read(conf);
    guards.checkFormatAllowed();
    NameNodeSettings.login(conf);
    try (Store store = StoreFactory.openOrCreate(storeUrl(conf), conf)) {
      TransactionRunner runner = new TransactionRunner(store);
      guards.checkReformatAllowed(runner, describeStore(conf));
      if (force) {
        erase(runner, conf, guards);
      }
      if (!formatIfEmpty(runner, conf, identity)) {
        throw alreadyFormatted(conf, "-format");
      }
    }
  }

  /**
   * Imports the fsimage of a stopped Apache NameNode. Nothing is erased or written until the image
   * has passed its checks, and no NameNode serves the store until the import is complete.
   *
   * @param force whether to erase a file system that is there, rather than refuse
   */
  public static FsImageImporter.Summary importImage(
      Configuration settings,
      Path imageDirectory,
      boolean force,
      FsImageImporter.ProgressListener listener)
      throws IOException {
    StrictConfiguration conf = new StrictConfiguration(settings);
    FormatGuards guards = FormatGuards.read(conf);
    try (FsImageImporter importer = new FsImageImporter(conf, imageDirectory, listener);
        Store store = StoreFactory.openOrCreate(storeUrl(conf), conf)) {
      TransactionRunner runner = new TransactionRunner(store);
      guards.checkReformatAllowed(runner, describeStore(conf));
      if (!force && runner.read(FileSystemIdentity::read).isPresent()) {
        throw alreadyFormatted(conf, "-import IMAGE_DIR");
      }
      importer.check();
      if (force) {
        erase(runner, conf, guards);
      }
      runner.update(
          tx -> {
            if (FileSystemIdentity.read(tx).isPresent()) {
              throw alreadyFormatted(conf, "-import IMAGE_DIR");
            }
            importer.identity().insert(tx);
            FileSystemIdentity.setImporting(tx, true);
            FSNamesystem.format(tx, conf, Clock.systemUTC());
          });
      FsImageImporter.Summary summary = importer.write(runner);
      runner.update(
          tx -> {
            OpenFileIndex.format(tx); // The import has replaced the directory entry of /.
            BlockReferenceIndexer.format(tx);
            FileSystemIdentity.setImporting(tx, false);
          });
      return summary;
    }
  }

  private static IOException alreadyFormatted(Configuration conf, String option)
      throws IOException {
    return new IOException(
        "The store %s already holds a file system; %s -force would erase it"
            .formatted(describeStore(conf), option));
  }

  /** Formats the store unless it holds a file system. */
  public static void formatIfNew(Configuration settings) throws IOException {
    Configuration conf = new StrictConfiguration(settings);
    NameNodeSettings.login(conf);
    try (Store store = StoreFactory.openOrCreate(storeUrl(conf), conf)) {
      formatIfEmpty(
          new TransactionRunner(store), conf, FileSystemIdentity.generate(Clock.systemUTC()));
    }
  }

  /** The store's URL without secrets, for messages and logs. */
  public static String describeStore(Configuration conf) throws IOException {
    return StoreFactory.redactUrl(storeUrl(conf));
  }

  static String storeUrl(Configuration conf) throws IOException {
    String url = conf.getTrimmed(URL_KEY, "");
    if (url.isEmpty()) {
      throw new IOException(
          URL_KEY
              + " is not set: give rocksdb:DIR, jdbc:postgresql://HOST/DATABASE or ndb://HOST:PORT/DATABASE");
    }
    return url;
  }

  static FileSystemIdentity readIdentity(TransactionRunner runner, Configuration conf)
      throws IOException {
    String store = describeStore(conf);
    return runner
        .read(FileSystemIdentity::read)
        .orElseThrow(
            () -> new IOException("The store " + store + " holds no file system: format it first"));
  }

  /** Returns false, and changes nothing, if the store holds another file system. */
  private static boolean formatIfEmpty(
      TransactionRunner runner, Configuration conf, FileSystemIdentity identity)
      throws IOException {
    return runner.write(
        tx -> {
          Optional<FileSystemIdentity> present = FileSystemIdentity.read(tx);
          if (present.isPresent()) {
            return present.get().equals(identity);
          }
          identity.insert(tx);
          FSNamesystem.format(tx, conf, Clock.systemUTC());
          return true;
        });
  }

  /**
   * Erases the store, unless {@link FormatGuards} forbids that. The caller's check found no file
   * system in that case, but another process may have created one since.
   */
  private static void erase(TransactionRunner runner, Configuration conf, FormatGuards guards)
      throws IOException {
    if (!guards.allowsErasing()) {
      return;
    }
    Optional<String> running = StoreMembership.findRunning(runner);
    if (running.isPresent()) {
      throw new IOException(
          "The NameNode %s is using the store %s: stop it first"
              .formatted(running.get(), describeStore(conf)));
    }
    runner.store().erase();
  }
}
