package dev.varve.namenode.blocks.datanodes;

import com.google.common.cache.CacheBuilder;
import com.google.common.cache.CacheLoader;
import com.google.common.cache.LoadingCache;
import com.google.common.net.InetAddresses;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import java.net.InetAddress;
import java.net.UnknownHostException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ArrayBlockingQueue;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;

/**
 * Resolves the host names in a writer's list of favored nodes. Hadoop's client sends a name even
 * when it was given an address, and that need not be the name under which the DataNode registered.
 */
public final class FavoredNodeResolver {
  static final int MAX_LOOKUPS_PER_CALL = 16;

  private static final int MAX_HOST_NAME_LENGTH = 255;
  private static final int THREADS = 4;
  private static final int MAX_QUEUED_LOOKUPS = 256;
  private static final int MAX_CACHE_SIZE = 10_000;
  private static final Duration CACHE_EXPIRY = Duration.ofMinutes(1);

  /** The name service. */
  interface Resolver {
    InetAddress resolve(String host) throws UnknownHostException;
  }

  private final Resolver resolver;
  private final Duration timeout;
  private final ThreadPoolExecutor lookups =
      new ThreadPoolExecutor(
          THREADS,
          THREADS,
          10,
          TimeUnit.SECONDS,
          new ArrayBlockingQueue<>(MAX_QUEUED_LOOKUPS),
          new ThreadFactoryBuilder().setNameFormat("favoured-node-%d").setDaemon(true).build(),
          new ThreadPoolExecutor.DiscardPolicy());

  /** Failures and time-outs are cached too, so that an outage of DNS delays few blocks. */
  private final LoadingCache<String, CompletableFuture<String>> addresses =
      CacheBuilder.newBuilder()
          .maximumSize(MAX_CACHE_SIZE)
          .expireAfterWrite(CACHE_EXPIRY)
          .build(CacheLoader.from(this::lookUp));

  public FavoredNodeResolver() {
    this(InetAddress::getByName, Duration.ofSeconds(2));
  }

  FavoredNodeResolver(Resolver resolver, Duration timeout) {
    this.resolver = resolver;
    this.timeout = timeout;
    lookups.allowCoreThreadTimeOut(true); // So nothing needs closing.
  }

  /**
   * The entries in their order, each HOST:PORT followed by IP:PORT if its host resolves in time.
   * Waits for DNS, so it is called outside any transaction.
   */
  public List<String> withAddresses(List<String> favoredNodes) {
    Map<String, CompletableFuture<String>> asked = new HashMap<>();
    favoredNodes.stream()
        .map(FavoredNodeResolver::hostOf)
        .filter(host -> !host.isEmpty() && host.length() <= MAX_HOST_NAME_LENGTH)
        .filter(host -> !InetAddresses.isInetAddress(host))
        .distinct()
        .limit(MAX_LOOKUPS_PER_CALL)
        .forEach(host -> asked.put(host, addresses.getUnchecked(host)));
    List<String> entries = new ArrayList<>();
    for (String entry : favoredNodes) {
      entries.add(entry);
      String host = hostOf(entry);
      CompletableFuture<String> answer = asked.get(host);
      String address = answer == null ? host : answer.join();
      if (!address.equals(host)) {
        entries.add(address + entry.substring(host.length()));
      }
    }
    return entries;
  }

  static String hostOf(String entry) {
    int colon = entry.lastIndexOf(':');
    return colon < 0 ? entry : entry.substring(0, colon);
  }

  /** Yields the host's address, or the host name itself if the lookup fails or times out. */
  private CompletableFuture<String> lookUp(String host) {
    return CompletableFuture.supplyAsync(() -> addressOf(host), lookups)
        .completeOnTimeout(host, timeout.toMillis(), TimeUnit.MILLISECONDS);
  }

  private String addressOf(String host) {
    try {
      return resolver.resolve(host).getHostAddress();
    } catch (UnknownHostException | IllegalArgumentException e) {
      return host;
    }
  }
}
